"""The layout of --help: options under headings, with their defaults, and then examples."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

OTHER_OPTIONS = "Other"


class GroupedOption(click.Option):
    """An option that knows its heading."""

    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


def option(*decls: str, group: str = "Input", **kwargs: Any) -> Callable[[Decorated], Decorated]:
    """`click.option`, listed under the heading `group` and showing its default."""
    kwargs.setdefault("show_default", True)
    return click.option(*decls, cls=GroupedOption, group=group, **kwargs)


class Command(click.Command):
    """A command whose help has headings, in order of first use, and ends with `example`."""

    def __init__(self, *args: Any, example: str = "", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.example = example

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(getattr(param, "group", OTHER_OPTIONS), []).append(record)
        for heading in sorted(groups, key=lambda heading: heading == OTHER_OPTIONS):
            with formatter.section(heading):
                formatter.write_dl(groups[heading])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        if self.example:
            with formatter.section("Example"):
                # Never wrapped, so that a line can be pasted into a shell.
                for line in self.example.splitlines():
                    formatter.write(f"  {line}\n")
