# cython: cdivision=True, binding=False
"""How many circuits each pair gets on each group of switches, when the groups' links differ.

Each pair has a `need`, and its circuits' rates add up to `served`. A pair that needs more takes a
free cell, or one that another can spare. Failing that, it displaces circuits, whose pairs then do
the same. A walk that does not end is undone, so a need that was once met stays met.

At a *level*, a pair of weight w needs more than (w * level) >> shift. Levels have 31 bits.
"""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.native.types import *
else:
    from cython import cfunc, exceptval, nogil  # type: ignore[no-redef]
    from cython.cimports.controlplane.native.types import *

MOST_STEPS = cython.declare(cython.int, 32)  # displacements in one walk
MOST_CHANGES = cython.declare(cython.int, 256)


@cython.final
@cython.cclass
class Placement:
    n: i64
    groups: i64
    equal_rates: i32  # among the live links
    counts: Ints  # [group, pair]
    room: Ints  # [group, vertex]
    rates: Ints  # [group, tor]
    served: Longs
    need: Longs
    changes: Ints  # of the walk under way, in fours: group, source, destination, circuits
    changed: i64  # -1 outside a walk
    pending: Ints  # a stack of the pairs that may be short, as source << 16 | destination
    waiting: i64
    random: u64
    arrays: object  # which the pointers lead into

    def __init__(self, counts: object, room: object, rates: object, served: object, n: i64) -> None:
        """`room` and int64 `served` come as they would be without the circuits in `counts`."""
        self.n, self.groups = n, len(rates)  # type: ignore[arg-type]
        need, pending = bytearray(8 * n * n), bytearray(4 * (2 * MOST_STEPS + 2))
        changes = bytearray(4 * 4 * (MOST_CHANGES + 2 * self.groups + 3))
        self.arrays = counts, room, rates, served, need, changes, pending
        self.counts, self.room, self.rates = as_ints(counts), as_ints(room), as_ints(rates)
        self.served, self.need = as_longs(served), as_longs(need)
        self.changes, self.pending = as_ints(changes), as_ints(pending)
        self.changed, self.random = -1, bit(32) + 1
        g: i64
        with cython.nogil:
            for g in range(self.groups):
                own: Ints = ints_from(self.counts, g * n * n)
                free: Ints = ints_from(self.room, 2 * g * n)
                _tally(own, free, ints_from(self.rates, g * n), self.served, n)
        self.equal_rates = True
        for g in range(self.groups * n):
            self.equal_rates &= self.rates[g] <= 1

    def reach(self, targets: object, patience: i64) -> None:
        """Bring each pair to its int64 target, or give up on it and set its target to 0.

        `patience` is the displacements that one more circuit may take.
        """
        n: i64 = self.n
        scratch = bytearray(2 * n)
        target: Longs = as_longs(targets)
        full: Bytes = as_bytes(scratch)  # the vertices that need every cell they have
        step: i64
        i: i64
        with cython.nogil:
            for i in range(n * n):
                self.need[i] = max(self.need[i], min(self.served[i], target[i]))
            for step in range(1, n):  # by shift, so that every ToR has the same chance
                for i in range(n):
                    j: i64 = i + step if i + step < n else i + step - n
                    wanted: i64 = target[i * n + j]
                    if self.need[i * n + j] >= wanted:
                        continue
                    if full[i] or full[n + j]:
                        target[i * n + j] = 0
                    elif not self._serve(i, j, wanted, patience):
                        target[i * n + j] = 0
                        full[i] = self.equal_rates and not self._has_room(i)
                        full[n + j] = self.equal_rates and not self._has_room(n + j)
                        patience -= max(patience - 16, 0) >> 2  # failures may be many

    def raise_level(self, weights: object, shift: i64, step_bits: i64, patience: i64) -> int:
        """In steps of a share 2**-step_bits, until a pair fails. Returns the level that all have.

        A pair that has no circuit must have no weight.
        """
        weight: Ints = as_ints(weights)
        n: i64 = self.n
        scratch = bytearray(8 * n)
        short: Words = as_words(scratch)
        i: i64
        j: i64
        rising: i32 = True
        with cython.nogil:
            level: i64 = _lowest_level(weight, self.served, n, shift)
            while rising and not level >> 31:
                level += (level >> step_bits) + 1
                _mark_needs(weight, self.served, self.need, short, n, level, shift)
                raised: i32 = False
                for i in range(n):
                    while short[i] and rising:
                        j = lowest_bit(short[i])
                        short[i] &= short[i] - 1
                        while j < n and rising:
                            wanted: i64 = (weight[i * n + j] * level >> shift) + 1
                            if self.need[i * n + j] < wanted and weight[i * n + j]:
                                rising, raised = self._serve(i, j, wanted, patience), True
                            j += 64
                if not (raised and rising):
                    level = _lowest_level(weight, self.served, n, shift)
        return level

    def top_up(self, weights: object, shift: i64, level: i64) -> None:
        """Go on raising the level, in rounds, for the pairs that find free cells."""
        n: i64 = self.n
        scratch = bytearray(4 * n * (n + 2))
        weight: Ints = as_ints(weights)
        is_open: Ints = as_ints(scratch)
        rising: Ints = ints_from(is_open, 2 * n)
        i: i64
        j: i64
        at: i64
        count: i64 = 0
        with cython.nogil:
            for j in range(n):
                is_open[j] = self._has_room(n + j)
            for i in range(n):
                for j in range(n * self._has_room(i)):
                    rising[count] = i << 16 | j
                    count += min(weight[i * n + j], is_open[j])
            while count and shift:
                level += (level >> 1) + 1
                if level >> 31:
                    level, shift = level >> 1, shift - 1
                for i in range(2 * n):
                    is_open[i] = self._has_room(i)
                left: i64 = 0
                for at in range(count):
                    i, j = rising[at] >> 16, rising[at] & 0xFFFF
                    if is_open[i] & is_open[n + j]:
                        self.need[i * n + j] = (weight[i * n + j] * level >> shift) + 1
                        while self._deficit(i, j) > 0 and self._take_free(i, j):
                            pass
                        rising[left] = rising[at]
                        left += self._deficit(i, j) <= 0
                count = left

    @cfunc
    @nogil
    @exceptval(check=False)
    def _serve(self, i: i64, j: i64, need: i64, patience: i64) -> i32:
        """Raise one pair's need and meet it, or else leave the need as it was."""
        pair: i64 = i * self.n + j
        met: i64 = self.need[pair]
        while self.served[pair] < need:
            self.need[pair] = need
            if not self._take(i, j):
                goal: i64 = self.served[pair] + 1  # a circuit at a time keeps walks short
                self.need[pair] = goal
                left: i64 = patience
                if self.equal_rates and not self._has_room(i) & self._has_room(self.n + j):
                    left = 0  # moving circuits about frees no cell
                while left > 0 and not self._walk(i, j, min(left, MOST_STEPS)):
                    left -= MOST_STEPS
                    if left > MOST_STEPS and not self.equal_rates:  # start the next from elsewhere
                        self.need[pair] = goal - 1
                        self._walk(i, j, MOST_STEPS)
                        self.need[pair] = goal
                if left <= 0:
                    self.need[pair] = met
                    return False
        self.need[pair] = need
        return True

    @cfunc
    @nogil
    @exceptval(check=False)
    def _walk(self, i: i64, j: i64, steps: i64) -> i32:
        self.pending[0], self.waiting, self.changed = i << 16 | j, 1, 0
        if self._deficit(i, j) <= 0:  # only a change that keeps every need met is wanted
            group: i64 = self._draw(self.groups)
            tor: i64 = self._draw(self.n)
            self._evict(group, tor, -1, self._draw(2))
        while self.waiting and self.changed < MOST_CHANGES:
            i, j = self.pending[self.waiting - 1] >> 16, self.pending[self.waiting - 1] & 0xFFFF
            if self._deficit(i, j) <= 0:
                self.waiting -= 1
            elif (steps and not self._draw(8)) or not self._take(i, j):
                if not steps:
                    break
                steps -= 1
                self._displace(i, j)
        to_undo: i64 = self.changed if self.waiting else 0
        self.changed = -1
        while to_undo:
            to_undo -= 1
            change: Ints = ints_from(self.changes, 4 * to_undo)
            self._change(change[0], change[1], change[2], -change[3])
        return not self.waiting

    @cfunc
    @nogil
    @exceptval(check=False)
    def _take(self, i: i64, j: i64) -> i32:
        """A free cell, or else one that can be spared. If none, each group has the room it can."""
        g: i64
        if self._take_free(i, j):
            return True
        tried: i64 = bit(62)
        while True:
            best: i64 = -1
            for g in range(self.groups):
                merit: i64 = self._merit(g, i, j) << 10 | (g ^ (i + j) & 3)
                best = max(best, merit if merit < tried else -1)
            if best < 0:
                return False
            tried = best
            chosen: i64 = (best & 1023) ^ (i + j) & 3  # equal groups take turns at coming first
            if not self.room[2 * chosen * self.n + i]:
                self._free_spare(chosen, i, True)
            if not self.room[(2 * chosen + 1) * self.n + j]:
                self._free_spare(chosen, j, False)
            if self._room(chosen, i, j):
                self._change(chosen, i, j, 1)
                return True

    @cfunc
    @nogil
    @exceptval(check=False)
    def _free_spare(self, g: i64, tor: i64, as_source: i32) -> Void:
        """Remove a circuit that a ToR can do without: at equal rates, where most are spare."""
        peer: i64
        n: i64 = self.n
        counts: Ints = ints_from(self.counts, g * n * n)
        rates: Ints = ints_from(self.rates, g * n)
        pair: i64 = tor * n if as_source else tor
        stride: i64 = 1 if as_source else n
        most: i64 = -1
        chosen: i64 = -1
        for peer in range(n):
            spare: i64 = self.served[pair] - min(rates[tor], rates[peer]) - self.need[pair]
            if spare | (counts[pair] - 1) >= 0 and spare > most:
                most, chosen = spare, peer
                if not self.equal_rates and self._draw(2):
                    break
            pair += stride
        if chosen >= 0:
            self._change(g, tor if as_source else chosen, chosen if as_source else tor, -1)

    @cfunc
    @nogil
    @exceptval(check=False)
    def _take_free(self, i: i64, j: i64) -> i32:
        """Of equal groups, in the one that has most room."""
        g: i64
        best: i64 = 0
        chosen: i64 = -1
        for g in range(self.groups):
            room: i64 = self._room(g, i, j)
            merit: i64 = self._merit(g, i, j) << 24 | room
            if room and merit > best:
                best, chosen = merit, g
        if best:
            self._change(chosen, i, j, 1)
        return best > 0

    @cfunc
    @nogil
    @exceptval(check=False)
    def _merit(self, g: i64, i: i64, j: i64) -> i64:
        """Highest for the slowest circuit that is enough, or else for the fastest."""
        rate: i64 = self._rate(g, i, j)
        return (1 << 22) - rate if rate >= self._deficit(i, j) else rate

    @cfunc
    @nogil
    @exceptval(check=False)
    def _displace(self, i: i64, j: i64) -> Void:
        """Take a cell in some group, most likely one in which an end is free."""
        g: i64
        n: i64 = self.n
        best: i64 = 0
        chosen: i64 = -1
        for g in range(self.groups):
            free_ends: i64 = (self.room[2 * g * n + i] > 0) | (self.room[2 * g * n + n + j] > 0)
            merit: i64 = 1 + 32 * free_ends + self._draw(64)
            if self._rate(g, i, j) and merit > best:
                best, chosen = merit, g
        if best and not self.room[2 * chosen * n + i]:
            self._evict(chosen, i, j, True)
        if best and not self.room[2 * chosen * n + n + j]:
            self._evict(chosen, j, i, False)
        if best and self._room(chosen, i, j):
            self._change(chosen, i, j, 1)

    @cfunc
    @nogil
    @exceptval(check=False)
    def _evict(self, group: i64, tor: i64, spared: i64, as_source: i32) -> Void:
        """Remove one of a ToR's circuits: from the pair that will then lack least, or any."""
        g: i64
        _: i64
        n: i64 = self.n
        at_hand: i64 = 0  # what the ToR's free cells could make up
        for g in range(self.groups):
            at_hand += self.room[(2 * g + 1 - as_source) * n + tor] * self._rate(g, tor, tor)
        enough: i64 = at_hand if self._draw(4) else bit(40)
        least: i64 = bit(40)
        chosen: i64 = -1
        peer: i64 = self._draw(n)
        for _ in range(n):
            peer = peer + 1 if peer + 1 < n else 0
            i: i64 = tor if as_source else peer
            j: i64 = peer if as_source else tor
            if peer != spared and self.counts[(group * n + i) * n + j]:
                lack: i64 = self._deficit(i, j) + self._rate(group, i, j)
                if lack < least:
                    least, chosen = lack, i << 16 | j
                if lack <= enough:
                    break
        if chosen >= 0:
            self._change(group, chosen >> 16, chosen & 0xFFFF, -1)
            self.pending[self.waiting] = chosen
            self.waiting += 1

    @cfunc
    @nogil
    @exceptval(check=False)
    def _change(self, g: i64, i: i64, j: i64, circuits: i64) -> Void:
        n: i64 = self.n
        self.counts[(g * n + i) * n + j] += circuits
        self.room[2 * g * n + i] -= circuits
        self.room[2 * g * n + n + j] -= circuits
        self.served[i * n + j] += circuits * self._rate(g, i, j)
        if self.changed >= 0:
            change: Ints = ints_from(self.changes, 4 * self.changed)
            change[0], change[1], change[2], change[3] = g, i, j, circuits
            self.changed += 1

    @cfunc
    @nogil
    @exceptval(check=False)
    def _has_room(self, vertex: i64) -> i32:
        g: i64
        room: i32 = 0
        for g in range(self.groups):
            room |= self.room[2 * g * self.n + vertex]
        return room > 0

    @cfunc
    @nogil
    @exceptval(check=False)
    def _room(self, g: i64, i: i64, j: i64) -> i64:
        return min(self.room[2 * g * self.n + i], self.room[(2 * g + 1) * self.n + j])

    @cfunc
    @nogil
    @exceptval(check=False)
    def _rate(self, g: i64, i: i64, j: i64) -> i64:
        return min(self.rates[g * self.n + i], self.rates[g * self.n + j])

    @cfunc
    @nogil
    @exceptval(check=False)
    def _deficit(self, i: i64, j: i64) -> i64:
        return self.need[i * self.n + j] - self.served[i * self.n + j]

    @cfunc
    @nogil
    @exceptval(check=False)
    def _draw(self, below: i64) -> i64:
        """From a multiply-with-carry generator with a fixed seed, so that all ToRs draw alike."""
        self.random = wide_product(self.random & (bit(32) - 1), 2083801278) + (self.random >> 32)
        return wide_product(self.random & (bit(32) - 1), below) >> 32


@cfunc
@nogil
@exceptval(check=False)
def _tally(counts: Ints, room: Ints, rates: Ints, served: Longs, n: i64) -> Vectorized:
    """Enter one group's circuits in `room` and `served`, and drop those on dead links."""
    i: i64
    j: i64
    for i in range(n):
        own: i32 = rates[i]
        total: i32 = 0
        for j in range(n):
            count: i32 = counts[i * n + j] & (-min(own, rates[j]) >> 31)
            counts[i * n + j] = count
            served[i * n + j] += wide_product(count, min(own, rates[j]))
            room[n + j] -= count
            total += count
        room[i] -= total


@cfunc
@nogil
@exceptval(check=False)
def _mark_needs(
    weights: Ints, served: Longs, need: Longs, short: Words, n: i64, level: u32, shift: i64
) -> Vectorized:
    """Each pair needs what it has of a level. short[i] has bit j % 64 if it lacks some."""
    i: i64
    j: i64
    for i in range(n):
        lacking: u64 = 0
        for j in range(n):
            wanted: i64 = wide_product(weights[i * n + j], level) >> shift
            need[i * n + j] = min(wanted + 1, served[i * n + j])
            lacks: u64 = wanted >= served[i * n + j]
            lacking |= lacks << (j & 63)
        short[i] = lacking


@cfunc
@nogil
@exceptval(check=False)
def _lowest_level(weights: Ints, served: Longs, n: i64, shift: i64) -> i64:
    pair: i64
    level: i64 = bit(31)
    for pair in range(n * n):
        if weights[pair] * level >= max(served[pair] << shift, 1):
            level = ((served[pair] << shift) - 1) // weights[pair]
    return level
