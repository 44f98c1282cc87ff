"""Threads that share the rows of one compiled call.

Member 0 of a team runs the call. Whenever it has work for all rows it posts a ticket, and every
member takes shards of rows until none is left. The shards depend on the rows alone, and each has
sums of its own, so the result is the same for any number of threads. The threads end with the call,
and so never meet a fork.
"""

from collections.abc import Callable
from threading import Thread
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..support.threads import thread_count
from .arrays import Array, aligned_zeros
from .jit import inner, keep_code_small

SHARD_ROWS = 16_384  # fewer are not worth handing to another thread
_MOST_SHARDS = 16
_STEP = 4096  # a shard starts at a multiple of this, as do the words that boxes take at a time

# A board has one cache line for the team, and then one for each shard.
Board = Array
_TICKET, _MEMBERS = range(2)
_CLAIMED, _DONE, START, STOP = range(4)


def new_board(rows: int) -> Board:
    """For a team that shares so many rows."""
    shards = min(2 ** (max(rows // SHARD_ROWS, 1).bit_length() - 1), _MOST_SHARDS)
    bounds = np.rint(np.linspace(0, rows / _STEP, shards + 1)[1:-1]) * _STEP
    board = aligned_zeros(1 + shards, 8, dtype=np.int64)
    board[0, _MEMBERS], board[2:, START], board[1:, STOP] = 1, bounds, [*bounds, rows]
    return board


def run_team(function: Callable[..., Any], board: Board, *arguments: Any) -> Any:
    """Call ``function(member, *arguments)`` in each thread; return what member 0 gets."""
    if len(board) == 2:
        return function(0, *arguments)
    # Cleared here, and not at the end, which an interrupt may cut short.
    board[1:, _CLAIMED] = board[1:, _DONE] = board[0, _TICKET] = 0
    members = min(thread_count(), len(board) - 1)
    board[0, _MEMBERS], started = members, []
    try:
        for member in range(1, members):
            thread = Thread(target=function, args=(member, *arguments), daemon=True)
            thread.start()
            started.append(thread)
        return function(0, *arguments)
    finally:
        board[0, _TICKET] = -1
        for thread in started:
            thread.join()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    line = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(line.data, [arguments[1]])


@intrinsic
def _read(_context: Any, line: Any, _index: Any) -> Any:
    """``line[index]``, with all that its writer did before."""

    def generate(*call: Any) -> Any:
        return call[1].load_atomic(_address(*call), "acquire", 8)

    return numba.int64(line, numba.int64), generate


@intrinsic
def _advance(_context: Any, line: Any, _index: Any, _ticket: Any) -> Any:
    """Raise ``line[index]`` to `ticket` from the one before; false if another thread was first."""

    def generate(*call: Any) -> Any:
        builder, ticket = call[1], call[3][2]
        before = builder.sub(ticket, ticket.type(1))
        found = builder.cmpxchg(_address(*call), before, ticket, "acq_rel", "acquire")
        return builder.extract_value(found, 1)

    return numba.boolean(line, numba.int64, numba.int64), generate


@inner
def next_ticket(board: Board, member: int, last: int) -> int:
    """Member 0 posts one. The others wait for one after `last`, which is negative at the end."""
    if not member:
        _advance(board[0], _TICKET, board[0, _TICKET] + 1)
        return board[0, _TICKET]
    ticket = last
    while ticket == last:
        ticket = _read(board[0], _TICKET)
    return ticket


def shared_out(work: Callable[[Any, int], None]) -> Any:
    """A compiled ``run(board, member, context)``, which has ``work(context, shard)`` done.

    For member 0 it returns once all shards are done. Other members stay in it, and serve, until the
    call ends. `work` must `never_inline`: copies of it might round differently.
    """

    @inner
    def share(board: Board, member: int, context: Any) -> None:
        keep_code_small()
        shards, ticket = len(board) - 1, next_ticket(board, member, 0)
        while ticket > 0:
            for step in range(shards):  # its own first, which are still in its cache
                shard = (member * shards // board[0, _MEMBERS] + step) % shards
                line = board[1 + shard]
                if _read(line, _CLAIMED) < ticket and _advance(line, _CLAIMED, ticket):
                    work(context, shard)
                    _advance(line, _DONE, ticket)
            if not member:
                for shard in range(shards):
                    while _read(board[1 + shard], _DONE) < ticket:
                        pass
                return
            ticket = next_ticket(board, member, ticket)

    @inner
    def run(board: Board, member: int, context: Any) -> None:
        if len(board) == 2:
            work(context, 0)
        else:
            share(board, member, context)

    return run
