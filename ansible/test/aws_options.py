"""Holds the AWS tasks against the modules' documentation, without running them.

Usage: aws_options.py FILE...
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import yaml

Task = dict[str, Any]


def aws_calls(tasks: list[Task]) -> Iterator[tuple[str, Task]]:
    """Yields each AWS module that the plays or tasks call, with its options."""
    for task in tasks:
        for key, value in task.items():
            if key in ("tasks", "block", "rescue", "always"):
                yield from aws_calls(value)
            elif key.startswith("amazon.aws."):
                yield key, value


def faults(where: str, given: Task, documented: Task) -> Iterator[str]:
    """Yields what is unknown, missing or out of range among the given options."""
    for name, option in documented.items():
        if option.get("required") and name not in given:
            yield f"{where}: {name} is required"
    for name, value in given.items():
        option = documented.get(name)
        if option is None:
            yield f"{where}: {name} is not an option"
        elif "choices" in option and value not in option["choices"]:
            yield f"{where}: {name} must be one of {option['choices']}"
        elif "suboptions" in option:
            for part in value if isinstance(value, list) else [value]:
                yield from faults(f"{where}: {name}", part, option["suboptions"])


def main(paths: list[str]) -> int:
    calls: list[tuple[str, Task]] = []
    for path in paths:
        with open(path, encoding="utf-8") as file:
            calls += aws_calls(yaml.safe_load(file))
    modules = sorted({module for module, _ in calls})
    docs = json.loads(subprocess.check_output(["ansible-doc", "--json", *modules]))
    found = [fault for module, given in calls for fault in faults(module, given, docs[module]["doc"]["options"])]
    print("\n".join(found) or f"{len(calls)} AWS tasks match the documentation of {len(modules)} modules")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
