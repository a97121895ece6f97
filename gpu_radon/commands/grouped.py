"""Help that shows a command's flags in groups, and ends with examples."""

from typing import Any

import click


class Grouped(click.Command):
    """`groups` has, for each heading, the names of its options."""

    def __init__(self, *given: Any, groups: dict[str, str], **named: Any) -> None:
        super().__init__(*given, **named)
        self._groups = groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {one.opts[0].lstrip("-"): one for one in self.get_params(ctx)}
        sections = {
            heading: [options.pop(name) for name in names.split()]
            for heading, names in self._groups.items()
        }
        for heading, own in (sections | {"Other": list(options.values())}).items():
            if rows := [row for one in own if (row := one.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(rows)
