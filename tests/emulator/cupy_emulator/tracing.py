"""Marks a kernel's blocks and memory accesses, so that `replay.c` can run its warps in lockstep.

Each mark has a rank. A warp always runs the lanes whose next mark has the lowest, so lanes that
part meet again where the hardware would join them: after an `if`, and at the end of a loop's pass.
"""

import re
from graphlib import TopologicalSorter

_MARKS = 4096  # ranks for each block: one for itself, and the rest for its accesses
_JUMP = re.compile(r"(@\S+\s+)?(bra|brx|ret|exit)\b\S*\s*([\w$]*)")
_ACCESS = re.compile(r"(?:@(\S+)\s+)?((?:ld|ldu|st|atom|red)\.[\w.:]+).*(\[.*\])", re.S)
_ON_CHIP = {"param", "shared", "const", "local"}


def _is_instruction(line):
    return line[-1] == ";" and line[0] != "." and ".branchtargets" not in line


def _blocks(statements):
    blocks = [[]]
    for line in statements:
        if line[-1] == ":" and blocks[-1]:
            blocks.append([])
        blocks[-1].append(line)
        if _JUMP.match(line):
            blocks.append([])
    return blocks


def _successors(blocks):
    labels = {block[0][:-1]: n for n, block in enumerate(blocks) if block and block[0][-1] == ":"}
    found = []
    for n, block in enumerate(blocks):
        jump = _JUMP.match(block[-1]) if block else None
        following = [n + 1] if n + 1 < len(blocks) and (not jump or jump[1]) else []
        found.append(following + ([labels[jump[3]]] if jump and jump[2] == "bra" else []))
    return found


def _loops(successors):
    """Each loop's blocks, by its first one."""
    latches = {}
    path, seen = [(0, iter(successors[0]))], {0}
    while path:
        block, rest = path[-1]
        if (other := next(rest, None)) is None:
            path.pop()
        elif other not in seen:
            seen.add(other)
            path.append((other, iter(successors[other])))
        elif any(other == above for above, _ in path):
            latches.setdefault(other, set()).add(block)
    loops = {}
    for head, new in latches.items():
        loops[head] = body = {head}
        while new := new - body:
            body |= new
            new = {n for n, following in enumerate(successors) if new & set(following)}
    return loops


def _ranks(successors):
    """Of the blocks, and of ("end", head) for each loop."""
    loops = _loops(successors)
    order = TopologicalSorter(dict.fromkeys(range(len(successors)), ()))
    for block, following in enumerate(successors):
        for other in following:
            if block not in loops.get(other, ()):
                order.add(other, block)
    for head, body in loops.items():
        order.add(("end", head), *body, *(("end", inner) for inner in body & set(loops) - {head}))
        for other in {other for block in body for other in successors[block]} - body:
            order.add(("end", other) if head in loops.get(other, ()) else other, ("end", head))
    return {node: _MARKS * (rank + 1) for rank, node in enumerate(order.static_order())}


def _access(line, rank, raw):
    found = _ACCESS.match(line)
    if not found or _ON_CHIP & set(found[2].split(".")):
        return ""
    guard = f"if({raw(found[1])})" if found[1] else ""
    return f"{guard}MARK({rank},0,{raw(found[3])});"


def marked(statements, translate, raw):
    """A kernel's body in C. `translate` gives a statement's, and `raw` an operand's."""
    blocks = _blocks(statements)
    ranks = _ranks(_successors(blocks))
    lines = ["u32 last=0;"]
    for n, block in enumerate(blocks):
        labelled = bool(block) and block[0][-1] == ":"
        lines += map(translate, block[:labelled])
        if ("end", n) in ranks:
            lines.append(f"if(last>={ranks[n]})MARK({ranks['end', n]},0,0);")
        lines.append(f"last={ranks[n]};MARK(last,{sum(map(_is_instruction, block))},0);")
        for place, line in enumerate(block[labelled:], 1):
            lines.append(_access(line, ranks[n] + min(place, _MARKS - 1), raw) + translate(line))
    return lines
