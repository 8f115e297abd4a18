"""The numerical experiments of Ceruti and Lubich (2020), section 6, at the paper's sizes."""
