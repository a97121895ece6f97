"""Translates the PTX that NVRTC makes into C. An unknown instruction is an error."""

import re

from . import tracing

TYPE = re.compile(r"[bsuf](8|16|32|64)$|pred$")
SPECIAL = {
    "%laneid": "T->lane",
    "WARP_SZ": "32",
    "%lanemask_lt": "((1u<<T->lane)-1)",
    "%lanemask_le": "((2u<<T->lane)-1)",
    "%lanemask_ge": "(~0u<<T->lane)",
    "%lanemask_gt": "(~1u<<T->lane)",
}
COMPARE = dict(
    zip("eq ne lt le gt ge lo ls hi hs".split(), "== != < <= > >= < <= > >=".split(), strict=True)
)
BINARY = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|", "xor": "^"}
LIBM = {"ex2": "exp2", "lg2": "log2", "abs": "fabs", "min": "fmin", "max": "fmax"}
LIBM |= {name: name for name in ("sqrt", "sin", "cos", "tanh", "fma")}
ROUND = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
WAITS = re.compile(r"\b(bar|barrier|shfl|vote)\.")
VARIABLE = re.compile(
    r"\.(param|local|shared|global|const)\b.*?\.([bsuf]\d+)\s+(?:\.\w+\s+(?:\d+\s+)?)*"
    r"([\w$]+)(?:\[(\d*)\])?\s*(?:=\s*(.*))?$",
    re.S,
)


def width(kind):
    return 8 if kind == "pred" else int(kind[1:])


def ctype(kind):
    return "u8" if kind == "pred" else kind.replace("b", "u")


def name(word):
    return "v_" + word.replace("%", "P").replace("$", "S")


def raw(word):
    """An operand's bits, as a C expression."""
    if word in SPECIAL:
        return SPECIAL[word]
    if found := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", word):
        return f"T->{found[1]}[{'xyz'.index(found[2])}]"
    if word[0] == "!":
        return "!" + raw(word[1:])
    if word[0] == "[":
        return "(" + "+".join(f"(u64){raw(one.strip())}" for one in word[1:-1].split("+")) + ")"
    if word[:2].lower() in ("0f", "0d"):
        return f"0x{word[2:]}ul"
    if word[0] in "-0123456789":
        return f"({word.rstrip('U')}ul)"
    return "(u64)" + name(word)


def get(word, kind):
    return f"as_{kind}({raw(word)})" if kind[0] == "f" else f"(({ctype(kind)}){raw(word)})"


def put(word, kind, value):
    cast = f"of_{kind}" if kind[0] == "f" else f"({ctype(kind)})"
    return "" if word == "_" else f"{name(word)}={cast}({value});"


def members(word):
    return re.findall(r"[^\s,{}()]+", word)


def directed(flags, kind, exact):
    """`exact` is a long double; round it as the instruction asks."""
    libm = f"__builtin_nextafter{'f' * (kind == 'f32')}"
    wrong, toward = {
        "rz": ("__builtin_fabsl(r)>__builtin_fabsl(x)", "0"),
        "rm": ("r>x", "-__builtin_inf()"),
        "rp": ("r<x", "__builtin_inf()"),
    }[next(f for f in flags if f in ("rz", "rm", "rp"))]
    return f"({{long double x={exact};{kind} r=x;{wrong}?{libm}(r,{toward}):r;}})"


def floating(op, flags, kind, a):
    suffix = "f" * (kind != "f64")
    if {"rz", "rm", "rp"} & set(flags) and op in ("fma", *BINARY):
        exact = "{}*{}+{}".format(*a) if op == "fma" else BINARY[op].join(a)
        return directed(flags, kind, "(long double)" + exact)
    if op in BINARY:
        return BINARY[op].join(a)
    if op in LIBM:
        return f"__builtin_{LIBM[op]}{suffix}({','.join(a)})"
    if op == "copysign":
        return f"__builtin_copysign{suffix}({a[1]},{a[0]})"
    return {"neg": "-{}", "rcp": "1/{}", "rsqrt": f"1/__builtin_sqrt{suffix}({{}})"}[op].format(*a)


def integer(op, flags, kind, words):
    bits, a = width(kind), [get(one, kind) for one in words]
    if op in ("mul", "mad"):
        product = f"({ctype(kind)[0]}{2 * bits}){a[0]}*{a[1]}"
        product = f"({product}>>{bits})" if "hi" in flags else f"({product})"
        if "lo" in flags:
            product = f"({ctype(kind)})({a[0]}*{a[1]})"
        return product + (f"+{raw(words[2])}" if op == "mad" else "")
    if op in ("div", "rem"):
        return f"{a[1]}?{a[0]}{'/%'[op == 'rem']}{a[1]}:-1"
    if op in BINARY:
        return BINARY[op].join(a)
    n, k = ([f"(u32){raw(one)}" for one in words[1:]] + [None, None])[:2]
    if op in ("shl", "shr"):
        beyond = f"{a[0]}>>{bits - 1}" if kind[0] == "s" else "0"
        return f"{n}<{bits}?{a[0]}{'<<' if op == 'shl' else '>>'}{n}:{beyond}"
    if op == "shf":
        count = f"({k}&31)" if "wrap" in flags else f"({k}>32?32:{k})"
        return f"((u64){a[1]}<<32|{a[0]})" + (f"<<{count}>>32" if "l" in flags else f">>{count}")
    if op == "bfe":
        return f"({kind[0]}64)((u64)({a[0]}>>{n})<<(64-{k}))>>(64-{k})"
    if op == "bfi":
        mask = f"(low_bits({raw(words[3])})<<{k})"
        return f"({a[1]}&~{mask})|((u64){a[0]}<<{k}&{mask})"
    if op == "bfind" and kind[0] == "u":
        lead = f"(__builtin_clzl({a[0]})-{64 - bits})"
        return f"{a[0]}?{lead if 'shiftamt' in flags else f'{bits - 1}-{lead}'}:-1"
    return {
        "neg": "-{0}",
        "not": "!{0}" if kind == "pred" else "~{0}",
        "abs": "{0}<0?-{0}:{0}",
        "min": "{0}<{1}?{0}:{1}",
        "max": "{0}>{1}?{0}:{1}",
        "popc": "__builtin_popcountl({0})",
        "clz": f"{{0}}?__builtin_clzl({{0}})-{64 - bits}:{bits}",
        "prmt": "permute({0},{1},{2})",
    }[op].format(*a)


def convert(flags, to, source, word):
    value = get(word, source)
    for flag in set(flags) & set(ROUND):
        value = f"__builtin_{ROUND[flag]}({value})"
    if source[0] == "f" and to[0] != "f":  # saturates; what NaN gives depends on the widths
        top = width(to) - (to[0] == "s")
        low = f"-0x1p{top}" if to[0] == "s" else "0"
        nan = f"1ul<<{width(to) - 1}" if "64" in source + to else "0"
        clipped = f"x>=0x1p{top}?low_bits({top}):({to})(x<{low}?{low}:x)"
        return f"({{f64 x={value};x!=x?{nan}:{clipped};}})"
    if to[0] == "f" and {"rz", "rm", "rp"} & set(flags):
        return directed(flags, to, value)
    return value


def compare(test, a, b):
    if test in ("nan", "num"):
        return f"{'!' * (test == 'num')}__builtin_isunordered({a},{b})"
    if test.endswith("u"):
        return f"(__builtin_isunordered({a},{b})||{a}{COMPARE[test[:2]]}{b})"
    return f"({a}<{b}||{a}>{b})" if test == "ne" else f"({a}{COMPARE[test]}{b})"


def load_or_store(op, kind, words):
    values, place = words[::-1] if op == "st" else words
    kind = kind.replace("f", "u")
    cells = [(v, f"(({ctype(kind)}*){raw(place)})[{n}]") for n, v in enumerate(members(values))]
    if op == "st":
        return "".join(f"{cell}={raw(v)};" for v, cell in cells)
    loads = "".join(f"u64 x{n}={cell};" for n, (_, cell) in enumerate(cells))
    return loads + "".join(put(v, "u64", f"x{n}") for n, (v, _) in enumerate(cells))


def move(kind, words):
    outs, ins = members(words[0]), members(words[1])
    part, step = width(kind) // len(ins), width(kind) // len(outs)
    whole = "|".join(f"(u64)(u{part}){raw(v)}<<{n * part}" for n, v in enumerate(ins))
    whole = f"!!{raw(words[1])}" if kind == "pred" else whole
    return f"u64 x={whole};" + "".join(
        put(v, f"u{step}", f"x>>{n * step}") for n, v in enumerate(outs)
    )


def call(words):
    function = next(v for v in words if v[0] != "(")
    given = [f",(char*){name(m)}" for v in words if v[0] == "(" for m in members(v)]
    return f"{name(function)}(T{''.join(given)});"


def shuffle(flags, words):
    out, inside = (words[0] + "|_").split("|")[:2]
    value = f"shuffle(T,'{flags[1][0]}',{','.join(map(raw, words[1:]))},&p)"
    return "u8 p;" + put(out, "u32", value) + put(inside, "pred", "p")


def vote(flags, kind, words):
    test = {"ballot": "x", "any": "x!=0", "all": "x==T->active"}[flags[1]]
    return f"u32 x=ballot(T,{raw(words[1])},{raw(words[2])});" + put(words[0], kind, test)


def atomic(op, flags, kind, words):
    out, place, *rest = words if op == "atom" else ["_", *words]
    action = next(f for f in flags if f in "add min max and or xor exch cas".split())
    a = [get(v, kind) for v in rest]
    new = {"exch": a[0], "cas": f"x=={a[0]}?{a[-1]}:x"}.get(action)
    new = new or {"min": "x<{0}?x:{0}", "max": "x>{0}?x:{0}"}.get(action, "").format(*a)
    new = new or f"x{BINARY[action]}{a[0]}"
    return f"{ctype(kind)} *p=(void*){raw(place)},x=*p;*p={new};" + put(out, kind, "x")


def set_by_test(op, flags, kind, kinds, words):
    test = compare(flags[0], get(words[1], kinds[-1]), get(words[2], kinds[-1]))
    join = BINARY[flags[1]] + raw(words[3]) if len(words) > 3 else ""
    if op == "set":
        return put(words[0], kind, f"({test}{join})?{1 if kind[0] == 'f' else -1}:0")
    yes, no = (words[0] + "|_").split("|")[:2]
    return f"u8 x={test};" + put(yes, "pred", "x" + join) + put(no, "pred", "!x" + join)


def classify(flags, kind, words):
    test = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[flags[0]]
    return put(words[0], "pred", f"!!__builtin_{test}({get(words[1], kind)})")


def with_carry(op, flags, kind, words):
    u = f"u{width(kind)}"
    left = f"({u})({integer('mul', flags, kind, words[1:3])})" if op[0] == "m" else get(words[1], u)
    sign = "-+"[op[0] != "s"]
    code = f"u128 x=(u128){left}{sign}{get(words[-1], u)}{sign}{'carry' if op[3:] else 0};"
    return code + put(words[0], u, "x") + f"carry=x>>{width(kind)}&1;" * ("cc" in flags)


def instruction(head, words):
    """C for one instruction, such as `add.f32`, with operands `words`."""
    op, *flags = head.split(".")
    kinds = [f for f in flags if TYPE.match(f)]
    kind = kinds[0] if kinds else None
    if op in ("ld", "ldu", "st"):
        return load_or_store(op, kind, words)
    if op in ("mov", "cvta"):
        return move(kind, words)
    if op == "bra":
        return f"goto {name(words[0])};"
    if op == "brx":
        return f"goto *{name(words[1])}[{raw(words[0])}];"
    if op == "call":
        return call(words)
    if op in ("ret", "exit", "trap", "membar", "fence"):
        return {"ret": "return;", "exit": "return;", "trap": "__builtin_trap();"}.get(op, "")
    if op in ("bar", "barrier") and "sync" in flags:
        return f"emu_exchange(T,0,{raw(words[0])});" if "warp" in flags else "emu_barrier(T);"
    if op == "shfl":
        return shuffle(flags, words)
    if op == "vote":
        return vote(flags, kind, words)
    if op in ("atom", "red"):
        return atomic(op, flags, kind, words)
    if op in ("setp", "set"):
        return set_by_test(op, flags, kind, kinds, words)
    if op == "selp":
        return put(words[0], f"u{width(kind)}", f"{raw(words[3])}?{raw(words[1])}:{raw(words[2])}")
    if op == "testp":
        return classify(flags, kind, words)
    if op in ("addc", "subc", "madc") or "cc" in flags:
        return with_carry(op, flags, kind, words)
    if op == "cvt":
        value = convert(flags, *kinds, words[1])
    elif kind[0] == "f":
        value = floating(op, flags, kind, [get(v, kind) for v in words[1:]])
    else:
        value = integer(op, flags, kind, words[1:])
        kind = f"{kind[0]}{2 * width(kind)}" if "wide" in flags else kind
    if "sat" in flags and kind[0] == "f":
        value = f"({{{kind} x={value};x>1?1:x>0?x:0;}})"
    return put(words[0], kind, value)


class Module:
    """`c` is the translation; `kernels` has whether threads meet, and the arguments' sizes."""

    def __init__(self, text, traced=False):
        text = re.sub(
            r"//.*|^\s*\.(version|target|address_size|file|loc)\b.*", "", text, flags=re.M
        )
        self.text = text
        self.shared = 0  # bytes of static shared memory so far
        self.traced = traced
        self.kernels = {}
        self.c = '#include "device.h"\n'
        pieces = re.compile(r"\s*([^;{]*?\.(entry|func)\b[^;{]*[;{]|[^;]+;)")
        at = 0
        while found := pieces.match(text, at):
            at, head = found.end(), found[1]
            if not found[2]:
                self.c += self.variable(head[:-1]) + "\n"
                continue
            body, end = None, at
            if head[-1] == "{":
                depth = 1
                for brace in re.compile("[{}]").finditer(text, at):
                    if not (depth := depth + (1 if brace[0] == "{" else -1)):
                        break
                body, end = text[at : brace.start()], brace.end()
            self.function(head, body, found[2] == "entry")
            at = end

    def variable(self, line):
        space, kind, word, count, values = VARIABLE.search(line).groups()
        if space == "shared":
            offset = 1 << 16 if count == "" else self.shared
            self.shared += -(-int(count or 1) * width(kind) // 128) * 16
            return f"\n#undef {name(word)}\n#define {name(word)} (T->shared+{offset})\n"
        values = f"={{{','.join(map(raw, members(values)))}}}" if values else ""
        static = "static " * (space in ("global", "const"))
        array = f"u{width(kind)} {name(word)}[{count or 1}]"
        return f"{static}{array} __attribute__((aligned(16))){values};"

    def function(self, head, body, entry):
        word = re.search(r"\.(?:entry|func)\s*(?:\([^)]*\))?\s*([\w$]+)", head)[1]
        declared = [VARIABLE.search(p.strip()) for p in re.findall(r"\.param[^,)]*", head)]
        params = [name(one[3]) for one in declared]
        if entry:
            waits = bool(WAITS.search(self.text if "call" in body else body))
            self.kernels[word] = waits, [width(one[2]) // 8 * int(one[4] or 1) for one in declared]
            self.c += f"void kernel_{word}(Thread* restrict T,char** args){{"
            self.c += "".join(f"char* {p}=args[{n}];" for n, p in enumerate(params))
        else:
            self.c += f"static void {name(word)}(Thread* T{''.join(',char* ' + p for p in params)})"
            if body is None:
                self.c += "{__builtin_trap();}\n" if ".extern" in head else ";\n"
                return
            self.c += "{"
        statements = re.findall(r"\s*([{}]|[\w$]+:(?!:)(?:\s*\.branchtargets[^;]+;)?|[^;]+;)", body)
        lines = map(self.statement, statements)
        if entry and self.traced:
            lines = tracing.marked(statements, self.statement, raw)
        self.c += "u8 carry;\n" + "\n".join(lines) + "}\n"

    def statement(self, line):
        if line in "{}" or line.startswith(".pragma"):
            return line * (line in "{}")
        if ".branchtargets" in line:
            label, _, *targets = members(line[:-1].replace(":", " "))
            return f"static void* {name(label)}[]={{{','.join('&&' + name(t) for t in targets)}}};"
        if line[-1] == ":":
            return name(line[:-1]) + ":;"
        if found := re.match(r"\.reg\s*\.(\w+)\s+(.*);", line, re.S):
            words = members(found[2])
            if many := re.fullmatch(r"(.*)<(\d+)>", words[0]):
                words = [f"{many[1]}{n}" for n in range(int(many[2]))]
            return f"u{width(found[1])} {','.join(map(name, words))};"
        if line[0] == ".":
            return self.variable(line[:-1])
        guard, head, rest = re.match(r"(?:@(\S+)\s+)?([\w.:]+)(.*);", line, re.S).groups()
        words = [one.strip() for one in re.findall(r"\s*(\{[^}]*\}|\([^)]*\)|[^,]+)", rest.strip())]
        try:
            return f"{f'if({raw(guard)})' if guard else ''}{{{instruction(head, words)}}}"
        except (KeyError, TypeError, StopIteration) as error:
            raise NotImplementedError(f"the emulator lacks the PTX instruction {line}") from error
