"""Where a program's values are stored. A value gives up its slot after the last operation that reads it."""

import numpy as np

from lagfilter.solver.engine.program import (
    APPEND,
    EMIT,
    FIRST_ID,
    FIRST_TERM,
    KIND,
    LAST_TERM,
    MATRIX,
    NONE,
    ROWS,
    TARGET,
    WIDTH,
    Structure,
    read_only,
)
from lagfilter.solver.jit import Flags, Ints, kernel


def lay_out(
    operations: Ints,
    terms: Ints,
    used: Flags,
    carried: Ints,
    kept: Ints,
    *,
    names: Ints,
    data_size: int,
    output_size: int,
    node_ids: int,
    node_width: int,
) -> Structure:
    """The structure of these operations. Most arguments are as `Structure` describes.

    `names` has, for each id, the one that its value is read by. That is nearly always itself.
    """
    operations, terms, carried, kept = map(read_only, (operations, terms, carried, kept))
    used, names = read_only(used), read_only(names)
    freed_ids, from_here, idle = _last_reads(operations, terms, used, carried, kept, names)
    slots, size, rows, columns = _allocate(operations, terms, carried, freed_ids, from_here, idle, names)
    sizes = size, rows, columns, data_size, output_size, node_ids, node_width
    return Structure(operations, terms, used, carried, kept, read_only(slots), *sizes)


def freed_slots(structure: Structure) -> tuple[Ints, Ints, Ints]:
    """When each slot stops being needed. Returns (freed, from_here [K + 1], idle), for K operations.

    `freed` lists slots from the last operation back to the first, so that operation k frees freed[from_here[k
    + 1] : from_here[k]]. `idle` are the carried slots that nothing reads or keeps.
    """
    return _last_reads(*structure[:6])


@kernel(allocates=True)
def _last_reads(
    operations: Ints, terms: Ints, used: Flags, carried: Ints, kept: Ints, names: Ints
) -> tuple[Ints, Ints, Ints]:
    """As `freed_slots`, in the `names` [ids] of the values. Those may be slots, which are used again."""
    steps, ids = len(operations), len(names)
    needed = np.zeros(ids, np.bool_)
    for each in kept:
        needed[names[each]] = True
    freed_ids, from_here, count = np.empty(ids, np.int64), np.zeros(steps + 1, np.int64), 0
    for k in range(steps - 1, -1, -1):
        operation = operations[k]
        for j in range(operation[FIRST_TERM], operation[LAST_TERM]):
            first = terms[j, FIRST_ID]
            for column in range(min(terms[j, WIDTH], ids - first)):
                is_read = operation[KIND] == EMIT or used[terms[j, MATRIX] + column]
                if is_read and not needed[names[first + column]]:
                    needed[names[first + column]] = True
                    freed_ids[count] = names[first + column]
                    count += 1
        if operation[KIND] == APPEND:
            for name in names[operation[TARGET] : operation[TARGET] + operation[ROWS]]:
                if not needed[name]:
                    freed_ids[count] = name
                    count += 1
                needed[name] = False
        from_here[k] = count
    idle, idle_count = np.empty(len(carried), np.int64), 0
    for each in carried:
        if not needed[names[each]]:
            idle[idle_count] = names[each]
            idle_count += 1
    return freed_ids[:count], from_here, idle[:idle_count]


@kernel(allocates=True)
def _allocate(
    operations: Ints, terms: Ints, carried: Ints, freed_ids: Ints, from_here: Ints, idle: Ints, names: Ints
) -> tuple[Ints, int, int, int]:
    """Give each id a slot. Returns the slots [ids], their number, and the most rows and columns of any H.

    Freed slots are reused in order, which keeps a node's values side by side.
    """
    ids, size = len(names), len(carried)
    slots = np.full(ids, NONE, np.int64)
    for index in range(size):  # an assignment of whole arrays would take seconds to compile
        slots[carried[index]] = index
    free, reused, freed = np.empty(ids, np.int64), 0, len(idle)
    for index in range(len(idle)):
        free[index] = slots[idle[index]]
    most_rows = most_columns = 1
    for k in range(len(operations)):
        operation = operations[k]
        columns = 0
        for j in range(operation[FIRST_TERM], operation[LAST_TERM]):
            columns += terms[j, WIDTH]
        most_rows, most_columns = max(most_rows, operation[ROWS]), max(most_columns, columns)
        if operation[KIND] == APPEND:
            for name in range(operation[TARGET], operation[TARGET] + operation[ROWS]):
                if reused < freed:
                    slots[name] = free[reused]
                    reused += 1
                else:
                    slots[name] = size
                    size += 1
                slots[names[name]] = slots[name]
        for index in range(from_here[k + 1], from_here[k]):
            free[freed] = slots[freed_ids[index]]
            if free[freed] == NONE:
                raise LookupError("the plan reads a value that it never made or did not keep")
            freed += 1
    return slots, size, most_rows, most_columns
