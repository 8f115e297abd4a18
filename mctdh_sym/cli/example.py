"""The command `example`."""

import click


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the bundled jobs, or print one."""
    from mctdh_sym.jobs import examples

    if name is not None:
        click.echo(examples.text(name), nl=False)
        return
    width = max(map(len, examples.names()))
    for entry in examples.names():
        click.echo(f"{entry:<{width}}  {examples.text(entry).splitlines()[0].lstrip('# ')}")
