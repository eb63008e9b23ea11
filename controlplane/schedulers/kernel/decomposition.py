"""Split a regular bipartite multigraph into perfect matchings.

One matching is kept, and written out again and again. When a pair runs out of circuits its row is
matched anew, along an augmenting path if need be. What remains is regular, so a path exists.
"""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.schedulers.kernel.native import *
else:
    from cython import cfunc, exceptval, nogil  # type: ignore[no-redef]
    from cython.cimports.controlplane.schedulers.kernel.native import *


def decompose(counts: object, order: object, matchings: object, n: i64, loops_idle: bool) -> None:
    """Write the t-th matching to row order[t] of int16 `matchings`, using up int32 `counts`.

    Every line of `counts` must sum to len(order). With `loops_idle`, i -> i is written as -1.
    """
    degree: i64 = len(order)  # type: ignore[arg-type]
    words: i64 = (n + 63) >> 6
    bit_scratch = bytearray(8 * (n + 2) * words)
    int_scratch = bytearray(4 * (6 * n + 1))
    bits: Words = as_words(bit_scratch)
    work: Ints = as_ints(int_scratch)
    count_of: Ints = as_ints(counts)
    places: Ints = as_ints(order)
    out: Shorts = as_shorts(matchings)
    idle: i32 = loops_idle
    with cython.nogil:
        _decompose(count_of, places, out, bits, work, n, degree, idle)


@cfunc
@nogil
@exceptval(check=False)
def _decompose(
    counts: Ints, order: Ints, out: Shorts, bits: Words, work: Ints, n: i64, degree: i64, idle: i32
) -> Vectorized:
    if n <= 64:  # a copy in which the loops over words fold away
        _peel(counts, order, out, bits, work, n, degree, idle, 1)
    else:
        _peel(counts, order, out, bits, work, n, degree, idle, (n + 63) >> 6)


@cfunc
@nogil
@exceptval(check=False)
def _peel(
    counts: Ints,
    order: Ints,
    out: Shorts,
    bits: Words,
    work: Ints,
    n: i64,
    degree: i64,
    idle: i32,
    words: i64,
) -> Void:
    i: i64
    j: i64
    w: i64
    at: i64
    step: i64
    free: Words = words_from(bits, n * words)
    match: Ints = work
    owner: Ints = ints_from(work, n)
    until: Ints = ints_from(work, 2 * n)
    loose: Ints = ints_from(work, 3 * n)

    for i in range(n):
        for w in range(words):
            word: u64 = 0
            for j in range(min(64, n - 64 * w)):
                present: u64 = counts[i * n + 64 * w + j] > 0
                word |= present << j
            bits[i * words + w] = word
        free[i >> 6] |= bit(i)
        loose[i] = i
    loose_rows: i64 = n

    for step in range(degree):
        for at in range(loose_rows):
            i = loose[at]
            j = _first_common(words_from(bits, i * words), free, words)
            if j < 0:
                _augment(counts, bits, work, n, words, i, step)
            else:
                free[j >> 6] ^= bit(j)
                match[i] = j
                owner[j] = i
                until[i] = step + counts[i * n + j]
        row: Shorts = shorts_from(out, order[step] * n)
        for i in range(n):
            row[i] = -1 if idle & (match[i] == i) else match[i]
        loose_rows = 0
        for i in range(n):
            loose[loose_rows] = i
            loose_rows += until[i] == step + 1
        for at in range(loose_rows):
            i = loose[at]
            j = match[i]
            bits[i * words + (j >> 6)] ^= bit(j)
            free[j >> 6] |= bit(j)


@cfunc
@nogil
@exceptval(check=False)
def _first_common(left: Words, right: Words, words: i64) -> i64:
    w: i64
    for w in range(words):
        if left[w] & right[w]:
            return 64 * w + lowest_bit(left[w] & right[w])
    return -1


@cfunc
@nogil
@exceptval(check=False)
def _augment(
    counts: Ints, bits: Words, work: Ints, n: i64, words: i64, root: i64, step: i64
) -> Void:
    """Match `root` by a breadth-first search for a row that can move to a free column."""
    w: i64
    free: Words = words_from(bits, n * words)
    seen: Words = words_from(free, words)
    match: Ints = work
    owner: Ints = ints_from(work, n)
    until: Ints = ints_from(work, 2 * n)
    queue: Ints = ints_from(work, 4 * n + 1)
    parent: Ints = ints_from(work, 5 * n + 1)
    for w in range(words):
        seen[w] = 0
    head: i64 = 0
    tail: i64 = 0
    row: i64 = root
    mover: i64 = root
    column: i64 = -1
    while True:
        for w in range(words):
            fresh: u64 = bits[row * words + w] & ~seen[w]
            seen[w] |= fresh
            while fresh and column < 0:
                mover = owner[64 * w + lowest_bit(fresh)]
                fresh &= fresh - 1
                parent[mover] = row
                queue[tail] = mover
                tail += 1
                column = _first_common(words_from(bits, mover * words), free, words)
            if column >= 0:
                break
        if column >= 0:
            break
        row = queue[head]
        head += 1
    free[column >> 6] ^= bit(column)
    while True:
        vacated: i64 = match[mover]
        if mover != root:
            counts[mover * n + vacated] = until[mover] - step
        match[mover] = column
        owner[column] = mover
        until[mover] = step + counts[mover * n + column]
        if mover == root:
            return
        column = vacated
        mover = parent[mover]
