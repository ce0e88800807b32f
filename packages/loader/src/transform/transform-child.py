"""The process that runs a Python transform. Its one argument is the user's file; protocol.ts has the protocol.

This is one file, using only the standard library, so that it can be shipped beside the bundle as it is.
"""

import ast
import base64
import decimal
import inspect
import json
import math
import os
import re
import select
import signal
import sys
import threading
import traceback
import types
import uuid
from datetime import date, datetime, timedelta, timezone

REQUEST_FD, REPLY_FD, LIFELINE_FD = 3, 4, 5
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
MILLISECOND = timedelta(milliseconds=1)
YEAR_1_MS, YEAR_10000_MS = -62_135_596_800_000, 253_402_300_800_000
DECIMAL128 = decimal.Context(prec=34, Emin=-6143, Emax=6144, clamp=1, traps=[decimal.Inexact])
LIKE_A_WRAPPER = re.compile(
    r"\$+(oid|symbol|number(Int|Long|Double|Decimal)|binary|uuid|code|scope|timestamp|regularExpression|regex"
    r"|dbPointer|date|minKey|maxKey|undefined|rawString|rawBson)"
)
quote = json.encoder.encode_basestring


class Problem(Exception):
    """A reason that is already worded for the user."""


class Int64(int):
    """An integer that is stored in 64 bits however small it is."""


class ObjectId(str):
    """24 hex digits that are stored as an ObjectId. `str()` gives an ordinary string."""

    def __new__(cls, digits):
        if not re.fullmatch("[0-9a-fA-F]{24}", digits):
            raise ValueError("an ObjectId has 24 hex digits")
        return super().__new__(cls, digits.lower())

    @property
    def generation_time(self):
        return EPOCH + timedelta(seconds=int(self[:8], 16))


class Binary(bytes):
    """Bytes with a BSON subtype."""

    def __new__(cls, data, subtype=0):
        binary = super().__new__(cls, data)
        binary.subtype = bytes([subtype])[0]
        return binary


class Opaque(types.SimpleNamespace):
    """A value that Python has no exact form for. `fields` is its Extended JSON."""


def read_object(pairs):
    fields = {}
    for name, value in pairs:
        if name[:1] == "$" and LIKE_A_WRAPPER.fullmatch(name):
            if name[1] != "$":
                return read_wrapper(name, value, pairs)
            name = name[1:]
        fields[name] = value
    if len(fields) < len(pairs):
        raise Problem("the document repeats a field's name, so it cannot be transformed")
    return fields


def read_wrapper(name, body, pairs):
    if name == "$oid":
        return ObjectId(body)
    if name == "$numberLong":
        return Int64(body)
    if name == "$numberDouble":
        return float(body)
    if name == "$numberDecimal":
        return decimal.Decimal(body)
    if name == "$date" and isinstance(body, str):
        return datetime.fromisoformat(body.replace("Z", "+00:00"))
    if name == "$date" and YEAR_1_MS <= body < YEAR_10000_MS:
        return EPOCH + body * MILLISECOND
    if name == "$binary":
        data, subtype = base64.b64decode(body["base64"]), int(body["subType"], 16)
        if subtype == 4 and len(data) == 16:
            return uuid.UUID(bytes=data)
        return Binary(data, subtype) if subtype else data
    return Opaque(fields=dict(pairs))


def write(value):
    if isinstance(value, str):
        return '{"$oid":"%s"}' % value if isinstance(value, ObjectId) else quote(value)
    if isinstance(value, dict):
        return "{%s}" % ",".join([write_name(name) + ":" + write(item) for name, item in value.items()])
    if value is None or isinstance(value, bool):
        return "null" if value is None else "true" if value else "false"
    if isinstance(value, int):
        return "%d" % value if -(2**31) <= value < 2**31 and not isinstance(value, Int64) else write_long(value)
    if isinstance(value, float):
        return write_double(float(value))
    if isinstance(value, (list, tuple)):
        return "[%s]" % ",".join([write(item) for item in value])
    if isinstance(value, date):
        return write_date(value)
    if isinstance(value, decimal.Decimal):
        return write_decimal(value)
    if isinstance(value, uuid.UUID):
        return write(Binary(value.bytes, 4))
    if isinstance(value, (bytes, bytearray)):
        data = base64.b64encode(value).decode()
        return '{"$binary":{"base64":"%s","subType":"%02x"}}' % (data, getattr(value, "subtype", 0))
    if isinstance(value, Opaque) and "$timestamp" in value.fields:
        # Its halves are unsigned, and stay bare beyond Int32.
        return '{"$timestamp":{"t":%(t)d,"i":%(i)d}}' % value.fields["$timestamp"]
    if isinstance(value, Opaque):
        return "{%s}" % ",".join([quote(name) + ":" + write(item) for name, item in value.fields.items()])
    raise unstorable("a " + type(value).__name__)


def unstorable(what):
    return Problem("the transform's result cannot be stored: it holds " + what)


def write_name(name):
    if not isinstance(name, str) or "\0" in name:
        raise unstorable("a field's name that is no string, or has NUL in it")
    return quote("$" + name if name[:1] == "$" and LIKE_A_WRAPPER.fullmatch(name) else name)


def write_long(value):
    if not -(2**63) <= value < 2**63:
        raise unstorable("an integer of more than 64 bits")
    return '{"$numberLong":"%d"}' % value


def write_double(value):
    text = repr(value)
    if text == "-0.0" or not math.isfinite(value):
        return '{"$numberDouble":"%s"}' % json.dumps(value)
    if "e" not in text:
        return text
    # The digits are JavaScript's too, but it turns to an exponent later, and does not pad it.
    digits, exponent = text.split("e")
    if not -7 < int(exponent) < 21:
        return "%se%+d" % (digits, int(exponent))
    return format(decimal.Decimal(text), "f") + (".0" if int(exponent) > 0 else "")


def write_decimal(value):
    try:
        return '{"$numberDecimal":"%s"}' % ("NaN" if value.is_nan() else DECIMAL128.create_decimal(value))
    except decimal.Inexact:
        raise unstorable("a Decimal that Decimal128 would have to round") from None


def write_date(value):
    moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    if moment.utcoffset() is None:
        moment = moment.replace(tzinfo=timezone.utc)
    time = (moment - EPOCH) // MILLISECOND
    if not 0 <= time < YEAR_10000_MS:
        return '{"$date":%s}' % write_long(time)
    return '{"$date":"%sZ"}' % (EPOCH + time * MILLISECOND).isoformat(timespec="milliseconds")[:23]


def mark_forgotten_return(tree):
    """Falling off the end gives None, so a function that never returns a value would drop every document."""
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name == "transform":
            values = [inner.value for inner in ast.walk(node) if isinstance(inner, ast.Return) and inner.value]
            if all(isinstance(value, ast.Constant) and value.value is None for value in values):
                node.body += ast.parse("return NotImplemented").body


def load_function(path):
    """Gives a function of (document, namespace)."""
    library = sys.modules["mongo2yb"] = types.ModuleType("mongo2yb")
    vars(library).update(Int64=Int64, ObjectId=ObjectId, Binary=Binary, Opaque=Opaque)
    sys.path[0] = os.path.dirname(path)
    with open(path, "rb") as file:
        tree = ast.parse(file.read(), path)
    mark_forgotten_return(tree)
    module = sys.modules["mongo2yb_transform"] = types.ModuleType("mongo2yb_transform")
    module.__file__ = path
    exec(compile(tree, path, "exec"), vars(module))
    function = getattr(module, "transform", None)
    if not callable(function) or inspect.iscoroutinefunction(function):
        raise Problem("it defines no plain function called transform. Write: def transform(doc): return doc")
    if "namespace" in inspect.signature(function).parameters:
        return lambda document, namespace: function(document, namespace=namespace)
    return lambda document, _: function(document)


def answer(transform, request):
    namespace, text = request.decode().split("\t", 1)
    document = json.loads(text, object_pairs_hook=read_object)
    if not isinstance(document, dict):
        raise Problem("the document has text that is not UTF-8, so it cannot be transformed")
    original_id = "_id" in document and write(document["_id"])
    result = transform(document, json.loads(namespace))
    if result is None:
        return b"D"
    if result is NotImplemented:
        raise Problem("the transform returned nothing: return the document, or None to drop it")
    if not isinstance(result, dict):
        raise Problem("the transform must return a dict, or None to drop the document")
    if ("_id" in result and write(result["_id"])) != original_id:
        raise Problem("the transform changed or removed _id, which it must keep")
    return b"C" + write(result).encode()


def failed(error, path):
    reason = str(error) if isinstance(error, Problem) else "%s: %s" % (type(error).__name__, error)
    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == path]
    place = " (%s:%d)" % (os.path.basename(path), lines[-1]) if lines else ""
    return b"F" + json.dumps(reason[:1000] + place).encode()


def die_with_parent():
    def watch():
        try:
            # Not a read: while one waits on a socket, Linux may leave out the SIGIO below.
            select.select([LIFELINE_FD], [], [])
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        # That thread cannot run while C code, such as a regex, holds the interpreter. SIGIO needs no help to kill.
        import fcntl

        fcntl.fcntl(LIFELINE_FD, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(LIFELINE_FD, fcntl.F_SETFL, os.O_ASYNC)


def main(path):
    die_with_parent()
    # Ctrl-C reaches the whole process group, and the loader still needs us to finish the batch in hand.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    decimal.getcontext().prec = DECIMAL128.prec
    replies = os.fdopen(REPLY_FD, "wb")

    def reply(line):
        replies.write(line + b"\n")
        replies.flush()

    try:
        transform = load_function(path)
    except Exception as error:
        reply(failed(error, path))
        return
    reply(b"R")
    for request in os.fdopen(REQUEST_FD, "rb"):
        try:
            line = answer(transform, request)
        except Exception as error:
            line = failed(error, path)
        reply(line)


if __name__ == "__main__":
    main(sys.argv[1])
