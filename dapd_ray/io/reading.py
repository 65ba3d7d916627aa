"""One attempt to read a network: its options, and what it has to tell or to ask the user."""

from dataclasses import dataclass, field

from dapd_ray.io.mapping import Question
from dapd_ray.io.options import ReadOptions


@dataclass
class Reading:
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What only the cells reveal. Building goes on as version 1 of mappings has it.
    questions: list[Question] = field(default_factory=list)
    # These are errors only if a distance needs them.
    unreadable_coordinates: list[str] = field(default_factory=list)

    def attempt(self) -> "Reading":
        return Reading(self.options, [*self.notes], [*self.warnings])
