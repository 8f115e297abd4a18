; What every kernel is linked with. Offsets into objects are those of 64-bit CPython and NumPy 2.
; These functions run once for an argument or an allocation, and optimising them would slow every compilation.

declare ptr @PyBool_FromLong(i64)
declare ptr @PyCapsule_GetPointer(ptr, ptr)
declare ptr @PyCapsule_New(ptr, ptr, ptr)
declare ptr @PyComplex_FromDoubles(double, double)
declare double @PyComplex_ImagAsDouble(ptr)
declare double @PyComplex_RealAsDouble(ptr)
declare ptr @PyErr_Occurred()
declare void @PyErr_SetString(ptr, ptr)
declare void @PyEval_RestoreThread(ptr)
declare ptr @PyEval_SaveThread()
declare double @PyFloat_AsDouble(ptr)
declare ptr @PyFloat_FromDouble(double)
declare i32 @PyGILState_Ensure()
declare void @PyGILState_Release(i32)
declare i64 @PyLong_AsLongLong(ptr)
declare i64 @PyLong_AsUnsignedLongLongMask(ptr)
declare ptr @PyLong_FromLongLong(i64)
declare ptr @PyLong_FromUnsignedLongLong(i64)
declare void @PyMem_RawFree(ptr)
declare ptr @PyMem_RawMalloc(i64)
declare i32 @PyObject_IsTrue(ptr)
declare ptr @PyObject_Vectorcall(ptr, ptr, i64, ptr)
declare ptr @PyTuple_GetItem(ptr, i64)
declare i64 @PyTuple_Size(ptr)
declare i32 @PyType_IsSubtype(ptr, ptr)
declare ptr @Py_BuildValue(ptr, ...)
declare void @Py_DecRef(ptr)
declare void @Py_IncRef(ptr)
declare ptr @mctdh_sym.PyArray_New(ptr, i32, ptr, i32, ptr, ptr, i32, i32, ptr)
declare i32 @mctdh_sym.PyArray_SetBaseObject(ptr, ptr)
declare double @ldexp(double, i32)
declare double @pow(double, double)
declare ptr @memset(ptr, i32, i64)
declare i64 @llvm.uadd.sat.i64(i64, i64)
declare i64 @llvm.usub.sat.i64(i64, i64)
declare i64 @llvm.umul.fix.sat.i64(i64, i64, i32)
@PyTuple_Type = external global i8
@_Py_NoneStruct = external global i8
@mctdh_sym.numpy.ndarray = external global i8

; Sets an exception from a thread that does not hold the GIL.
define internal void @raise(ptr %exception, ptr %message) cold noinline optnone nounwind {
  %state = call i32 @PyGILState_Ensure()
  call void @PyErr_SetString(ptr %exception, ptr %message)
  call void @PyGILState_Release(i32 %state)
  ret void
}

; The heap of a call is a list of its allocations, the latest first. An allocation starts on a cache line;
; 16 bytes before it stands the next in the list, and 8 bytes before it the address to free.
define internal noalias ptr @allocate(ptr %heap, i64 %size) noinline optnone nounwind {
  %padded = call i64 @llvm.uadd.sat.i64(i64 %size, i64 80)
  %raw = call ptr @PyMem_RawMalloc(i64 %padded)
  %failed = icmp eq ptr %raw, null
  br i1 %failed, label %none, label %link
none:
  ret ptr null
link:
  %start = ptrtoint ptr %raw to i64
  %beyond = and i64 %start, 63
  %short = icmp ule i64 %beyond, 48
  %near = sub i64 64, %beyond
  %far = sub i64 128, %beyond
  %skip = select i1 %short, i64 %near, i64 %far
  %data = getelementptr i8, ptr %raw, i64 %skip
  %next.at = getelementptr i8, ptr %data, i64 -16
  %raw.at = getelementptr i8, ptr %data, i64 -8
  %next = load ptr, ptr %heap
  store ptr %next, ptr %next.at
  store ptr %raw, ptr %raw.at
  store ptr %data, ptr %heap
  ret ptr %data
}

; Frees the allocations that are later than %mark, but for the %count that are listed in %kept.
define internal void @sweep(ptr %heap, ptr %mark, ptr %kept, i64 %count) noinline optnone nounwind {
start:
  br label %visit
visit:
  %link = phi ptr [%heap, %start], [%next.at, %compare], [%link, %free]
  %data = load ptr, ptr %link
  %next.at = getelementptr i8, ptr %data, i64 -16
  %done = icmp eq ptr %data, %mark
  br i1 %done, label %end, label %search
search:
  %number = phi i64 [0, %visit], [%following, %compare]
  %unlisted = icmp eq i64 %number, %count
  br i1 %unlisted, label %free, label %compare
compare:
  %listed.at = getelementptr ptr, ptr %kept, i64 %number
  %listed = load ptr, ptr %listed.at
  %following = add i64 %number, 1
  %found = icmp eq ptr %listed, %data
  br i1 %found, label %visit, label %search
free:
  %next = load ptr, ptr %next.at
  store ptr %next, ptr %link
  %raw.at = getelementptr i8, ptr %data, i64 -8
  %raw = load ptr, ptr %raw.at
  call void @PyMem_RawFree(ptr %raw)
  br label %visit
end:
  ret void
}

; A Python object that takes over a heap, and frees it when it goes.
define internal ptr @new_owner(ptr %heap) nounwind {
  %first = load ptr, ptr %heap
  %owner = call ptr @PyCapsule_New(ptr %first, ptr null, ptr @free_owned)
  ret ptr %owner
}

define internal void @free_owned(ptr %owner) nounwind {
  %heap = alloca ptr
  %first = call ptr @PyCapsule_GetPointer(ptr %owner, ptr null)
  store ptr %first, ptr %heap
  call void @sweep(ptr %heap, ptr null, ptr null, i64 0)
  ret void
}

; A writable (flag 1024) NumPy array on memory that %owner keeps.
define internal ptr @new_array(ptr %owner, ptr %data, i32 %dtype, i32 %ndim, ptr %shape, ptr %strides) nounwind {
  %array = call ptr @mctdh_sym.PyArray_New(
    ptr @mctdh_sym.numpy.ndarray, i32 %ndim, ptr %shape, i32 %dtype, ptr %strides, ptr %data, i32 0, i32 1024, ptr null)
  %failed = icmp eq ptr %array, null
  br i1 %failed, label %end, label %own
own:
  call void @Py_IncRef(ptr %owner)
  call i32 @mctdh_sym.PyArray_SetBaseObject(ptr %array, ptr %owner)
  br label %end
end:
  ret ptr %array
}

define internal i1 @is_tuple(ptr %object, i64 %length) noinline optnone nounwind {
  %type.at = getelementptr i8, ptr %object, i64 8
  %type = load ptr, ptr %type.at
  %subtype = call i32 @PyType_IsSubtype(ptr %type, ptr @PyTuple_Type)
  %other = icmp eq i32 %subtype, 0
  br i1 %other, label %no, label %measure
no:
  ret i1 false
measure:
  %size = call i64 @PyTuple_Size(ptr %object)
  %fits = icmp eq i64 %size, %length
  ret i1 %fits
}

; The starts of PyArrayObject and PyArray_Descr:
;             count, type, data, ndim, shape, strides, base, dtype, flags
%Array = type {i64, ptr, ptr, i32, ptr, ptr, ptr, ptr, i32}
;             count, type, class, kind, letter, byte order, unused, number
%Dtype = type {i64, ptr, ptr, i8, i8, i8, i8, i32}

define internal i1 @is_array(ptr %object, i32 %number, i32 %ndim, i32 %mask, i32 %flags) noinline optnone nounwind {
  %type.at = getelementptr i8, ptr %object, i64 8
  %type = load ptr, ptr %type.at
  %other = icmp ne ptr %type, @mctdh_sym.numpy.ndarray
  br i1 %other, label %no, label %inspect
no:
  ret i1 false
inspect:
  %array = load %Array, ptr %object
  %its.ndim = extractvalue %Array %array, 3
  %dtype.at = extractvalue %Array %array, 7
  %all.flags = extractvalue %Array %array, 8
  %its.flags = and i32 %all.flags, %mask
  %dtype = load %Dtype, ptr %dtype.at
  %byte.order = extractvalue %Dtype %dtype, 5
  %its.number = extractvalue %Dtype %dtype, 7
  %native = icmp ne i8 %byte.order, 62  ; ">"
  %same.ndim = icmp eq i32 %its.ndim, %ndim
  %same.flags = icmp eq i32 %its.flags, %flags
  %same.number = icmp eq i32 %its.number, %number
  %same.layout = and i1 %same.ndim, %same.flags
  %same.dtype = and i1 %native, %same.number
  %fits = and i1 %same.layout, %same.dtype
  ret i1 %fits
}
