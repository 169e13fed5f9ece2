"""The layout of --help: the common options, the rest under headings, and then examples."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

COMMON_OPTIONS, OTHER_OPTIONS = "Common options", "Other"


class GroupedOption(click.Option):
    """An option that knows its heading."""

    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


def option(*decls: str, group: str = "Input", **kwargs: Any) -> Callable[[Decorated], Decorated]:
    """Make a `click.option` that is listed under the heading `group` and shows its default."""
    kwargs.setdefault("show_default", True)
    return click.option(*decls, cls=GroupedOption, group=group, **kwargs)


class _WithExample(click.Command):
    def __init__(self, *args: Any, example: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.example = example

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            # Never wrapped, so that a line can be pasted into a shell.
            for line in self.example.splitlines():
                formatter.write(f"  {line}\n")
        super().format_epilog(ctx, formatter)


class Command(_WithExample):
    """Its help lists the flags of `common`, then each heading in order of first use."""

    def __init__(self, *args: Any, common: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.common = common.split()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        by_flag = {flag: param for param in options for flag in param.opts}
        headings = {by_flag[flag]: COMMON_OPTIONS for flag in self.common}
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in options:
            headings.setdefault(param, getattr(param, "group", OTHER_OPTIONS))
        for param, heading in headings.items():
            if record := param.get_help_record(ctx):
                groups.setdefault(heading, []).append(record)
        for heading in sorted(groups, key=lambda heading: heading == OTHER_OPTIONS):
            with formatter.section(heading):
                formatter.write_dl(groups[heading])


class Commands(_WithExample, click.Group):
    """Its help lists the subcommands in the order given, which is that of a study."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
