"""An exact argsort in about linear time.

The sort is most of the cost of a screen or a projection, and NumPy's `argsort` takes three times as long. Values are
squashed onto a range of integers, in order, and those are sorted by their digits without a branch. That leaves a few
neighbours to swap. Long or clumped ranges are first split into buckets.
"""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, Keys
from lpctest.kernels.jit import inner_kernel, kernel, unsigned

_SHORT = 24  # for insertion alone
_LONGEST = 2**15  # for the radix sort, whose arrays should stay in the cache
_DIGIT_BITS = 11
_PROBES = 7
_ONE, _HALF = unsigned(1), unsigned(32)


class Workspace(NamedTuple):
    copies: Floats
    tag_copies: Codes
    keys: Codes
    items: Keys
    counters: Codes
    stack: Ints


def workspace(n: int) -> Workspace:
    """Scratch arrays for sorts of up to n values."""
    return Workspace(
        np.empty(max(n, _PROBES)),
        np.empty(n, np.int32),
        np.empty(n, np.int32),
        np.empty(2 * min(n, _LONGEST), np.uint64),
        np.empty(2 << _DIGIT_BITS, np.int32),
        np.empty(2 * (n // 2 + 2), np.int64),
    )


@inner_kernel
def _insertion_sort(values: Floats, tags: Codes, budget: int) -> bool:
    """Gives up, with False, after about `budget` moves."""
    for i in range(_ONE, unsigned(len(values))):
        value = values[i]
        if value < values[i - _ONE]:
            tag, j = tags[i], i
            while j > 0 and value < values[j - _ONE]:
                values[j], tags[j] = values[j - _ONE], tags[j - _ONE]
                j -= _ONE
                budget -= 1
            values[j], tags[j] = value, tag
            if budget < 0:
                return False
    return True


@inner_kernel
def _squash(values: Floats, side: int, work: Workspace) -> None:
    """Write keys from 0 to 2·side to the workspace. Only the equals of a pivot get the key `side`."""
    probes, keys = work.copies, work.keys
    for probe in range(_PROBES):
        value = values[(2 * probe + 1) * len(values) // (2 * _PROBES)]
        for place in range(probe):  # an insertion without branches
            probes[place], value = min(probes[place], value), max(probes[place], value)
        probes[probe] = value
    pivot, width = probes[3], (probes[5] - probes[1]) / 2
    if not 0 < width < np.inf:
        width = abs(pivot) if 0 < abs(pivot) < np.inf else 1.0
    for i in range(len(values)):  # each operation is monotone, so the keys keep the order
        nearness = width / (abs(values[i] - pivot) + width)
        steps = side - (nearness if nearness > 0 else 0.0) * (side - 1)
        keys[i] = np.int32(side + 0.5 + (steps if values[i] > pivot else -steps if values[i] < pivot else 0.0))


@inner_kernel
def _sort_keys(values: Floats, work: Workspace) -> Keys:
    """Words of key·2³² + place, sorted. Keys have two digits, and there are some dozens to each value."""
    keys, items, counts = work.keys, work.items, work.counters
    n, bits = len(values), 4
    while bits < _DIGIT_BITS and 1 << 2 * bits < 40 * n:
        bits += 1
    _squash(values, (1 << 2 * bits - 1) - 1, work)
    digits, shift, mask = 1 << bits, unsigned(bits), unsigned((1 << bits) - 1)
    low, high, halfway, done = counts[:digits], counts[digits : 2 * digits], items[:n], items[n : 2 * n]
    for digit in range(2 * digits):
        counts[digit] = 0
    for i in range(n):
        key = unsigned(keys[i])
        low[key & mask] += 1
        high[key >> shift] += 1
    low_total = high_total = 0
    for digit in range(digits):
        low[digit], low_total = low_total, low_total + low[digit]
        high[digit], high_total = high_total, high_total + high[digit]
    for i in range(n):
        key = unsigned(keys[i])
        to = np.uint32(low[key & mask])
        low[key & mask] = to + 1
        halfway[to] = key << _HALF | unsigned(i)
    for i in range(n):
        item = halfway[i]
        to = np.uint32(high[item >> _HALF + shift])
        high[item >> _HALF + shift] = to + 1
        done[to] = item
    return done


@inner_kernel
def order_if_untied(values: Floats, work: Workspace) -> Keys:
    """Words whose low halves are the argsort of values without NaN; or none, if they are tied, clumped or many."""
    budget = len(values)
    if budget > _LONGEST:
        return work.items[:0]
    items = _sort_keys(values, work)
    for i in range(_ONE, unsigned(len(items))):
        item, j = items[i], i
        while j > 0 and (items[j - _ONE] ^ item) >> _HALF == 0:
            value, before = values[np.uint32(item)], values[np.uint32(items[j - _ONE])]
            budget -= 1
            if value == before or budget < 0:
                return items[:0]
            if value > before:
                break
            items[j], items[j - _ONE] = items[j - _ONE], item
            j -= _ONE
    return items


@inner_kernel
def _copy_to(work: Workspace, values: Floats, tags: Codes) -> tuple[Floats, Codes]:
    copies, tag_copies = work.copies, work.tag_copies
    for i in range(len(values)):
        copies[i], tag_copies[i] = values[i], tags[i]
    return copies, tag_copies


@inner_kernel
def _split(values: Floats, tags: Codes, side: int, work: Workspace) -> None:
    """Deal into 2·side + 1 buckets, and leave the end of each in the workspace's counters."""
    keys, ends = work.keys, work.counters
    _squash(values, side, work)
    copies, tag_copies = _copy_to(work, values, tags)
    for bucket in range(2 * side + 1):
        ends[bucket] = 0
    for i in range(len(values)):
        ends[np.uint32(keys[i])] += 1
    filled = 0
    for bucket in range(2 * side + 1):
        ends[bucket], filled = filled, filled + ends[bucket]
    for i in range(len(values)):
        key = np.uint32(keys[i])
        to = np.uint32(ends[key])
        ends[key] = to + 1
        values[to], tags[to] = copies[i], tag_copies[i]


@kernel
def _sort_segments(values: Floats, tags: Codes, starts: Ints, work: Workspace) -> None:
    ends, stack, depth, segment = work.counters, work.stack, 0, 0
    while depth or segment + 1 < len(starts):
        if not depth:
            stack[0], stack[1], depth, segment = starts[segment], starts[segment + 1], 2, segment + 1
        depth -= 2
        start, end = stack[depth], stack[depth + 1]
        part, part_tags, length = values[start:end], tags[start:end], end - start
        if _SHORT < length <= _LONGEST:
            items = _sort_keys(part, work)
            copies, tag_copies = _copy_to(work, part, part_tags)
            for i in range(length):
                part[i], part_tags[i] = copies[np.uint32(items[i])], tag_copies[np.uint32(items[i])]
        if length <= _LONGEST and _insertion_sort(part, part_tags, 2 * length + _SHORT**2):
            continue
        side = min(8 + length // 8192, 1023)
        _split(part, part_tags, side, work)
        first = 0
        for bucket in range(2 * side + 1):
            if ends[bucket] > first + 1 and bucket != side:  # the pivot's own bucket is done, which ensures progress
                stack[depth], stack[depth + 1] = start + first, start + ends[bucket]
                depth += 2
            first = ends[bucket]


def sort_segments(values: Floats, tags: Codes, starts: Ints) -> None:
    """Sort the values between each start and the next, none of them NaN, in place. Their tags move with them."""
    _sort_segments(values, tags, starts, workspace(int(np.diff(starts).max())))
