"""What a terminal shows while a command works: bars for rows, and a clock for each kernel that compiles."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from jaxreset._types import progress, stopping

Task = Callable[..., None]  # takes how much is done, and the total if that is new


class Display:
    def __init__(self) -> None:
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self.bars = Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not (sys.stderr.isatty() and progress.is_wanted()),
        )

    @contextlib.contextmanager
    def task(self, description: str, total: int | None = None, shown: bool = True) -> Iterator[Task]:
        """The display is cleared when its last task ends."""
        number = self.bars.add_task(description, total=total, visible=shown)

        def clear() -> None:
            if number in self.bars.task_ids:
                self.bars.remove_task(number)
            if not self.bars.task_ids:
                self.bars.stop()

        with stopping.undone(clear):
            self.bars.start()
            yield lambda done, total=None: self.bars.update(number, completed=done, total=total)

    def in_charge(self) -> contextlib.AbstractContextManager[None]:
        """A command counts its own rows, so of all that the library reports, only compiling is shown."""
        return progress.replaced(lambda title: self.task(f"Compiling {title}, for this run and later ones"))


display = Display()
