"""What, between two OpenAPI documents, would break a client that was written for the first."""

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaking_changes(old, new):
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            where, after = f"{method.upper()} {path}", new["paths"].get(path, {}).get(method)
            if after is None:
                yield f"{where} is gone"
                continue
            if before.get("operationId") != after.get("operationId"):
                yield f"{where} has another operationId"
            yield from _Sides(old, new, is_request=True).requests(before, after, where)
            yield from _Sides(old, new, is_request=False).responses(before, after, where)


class _Sides:
    """A request may only come to allow more, and a response only less. Neither may lose a field."""

    def __init__(self, old, new, *, is_request):
        self.old, self.new, self.is_request = old, new, is_request

    def requests(self, before, after, where):
        was, now = ({(p["in"], p["name"]): p for p in each.get("parameters", ())} for each in (before, after))
        for key in was.keys() - now.keys():
            yield f"{where} no longer takes {key[1]}"
        for key, parameter in now.items():
            if parameter.get("required") and not was.get(key, {}).get("required"):
                yield f"{where} now needs {key[1]}"
            if key in was:
                yield from self.schemas(was[key]["schema"], parameter["schema"], f"{where} {key[1]}")
        was, now = before.get("requestBody", {}), after.get("requestBody", {})
        if now.get("required") and not was.get("required"):
            yield f"{where} now needs a body"
        yield from self.contents(was, now, f"{where} body")

    def responses(self, before, after, where):
        was, now = before["responses"], after["responses"]
        for status in now.keys() - was.keys():
            if status.startswith("2"):
                yield f"{where} may now answer {status}"
        for status, response in was.items():
            if status not in now:
                yield f"{where} no longer answers {status}"
            else:
                pair = _resolved(self.old, response), _resolved(self.new, now[status])
                yield from self.contents(*pair, f"{where} {status}")

    def contents(self, was, now, where):
        for kind, content in was.get("content", {}).items():
            if kind not in now.get("content", {}):
                yield f"{where} has lost {kind}"
            else:
                yield from self.schemas(content.get("schema", {}), now["content"][kind].get("schema", {}), where)

    def schemas(self, was, now, where):
        """Each form of the side that must be the narrower has to fit some form of the other."""
        olds, news = list(_forms(self.old, was)), list(_forms(self.new, now))
        for narrow in olds if self.is_request else news:
            pairs = [(narrow, wide) for wide in news] if self.is_request else [(wide, narrow) for wide in olds]
            findings = [list(self.form(*pair, where)) for pair in pairs]
            yield from min(findings, key=lambda found: (f"{where} has another type" in found, len(found)))

    def form(self, was, now, where):
        narrow, wide = (was, now) if self.is_request else (now, was)
        if "type" in wide and (narrow.get("type"), wide["type"]) not in ((wide["type"],) * 2, ("integer", "number")):
            yield f"{where} has another type"
            return
        if "enum" in wide and not ("enum" in narrow and all(value in wide["enum"] for value in narrow["enum"])):
            yield f"{where} has other values"
        for keys, sign in ((_LOWER, 1), (_UPPER, -1)):
            if any(key in wide and not (key in narrow and sign * narrow[key] >= sign * wide[key]) for key in keys):
                yield f"{where} has other bounds"
        for key in ("pattern", "format", "default"):
            if key in wide and wide[key] != narrow.get(key, wide[key] if key == "default" else None):
                yield f"{where} has another {key}"
        for name in set(wide.get("required", ())) - set(narrow.get("required", ())):
            yield f"{where}.{name} {'is now needed' if self.is_request else 'may now be missing'}"
        for name, schema in was.get("properties", {}).items():
            if name in now.get("properties", {}):
                yield from self.schemas(schema, now["properties"][name], f"{where}.{name}")
            else:
                yield f"{where}.{name} is gone"
        if self.is_request and now.get("additionalProperties") is False is not was.get("additionalProperties"):
            yield f"{where} now refuses unknown fields"
        for key in ("items", "additionalProperties"):
            inner = [each if isinstance(each := side.get(key), dict) else {} for side in (was, now)]
            if any(inner):
                yield from self.schemas(*inner, f"{where}[]")


def _resolved(document, node):
    if "$ref" not in node:
        return node
    _, _, kind, name = node["$ref"].split("/")
    return document["components"][kind][name]


def _forms(document, schema):
    schema = _resolved(document, schema)
    if "const" in schema:
        schema = {**schema, "enum": [schema["const"]]}
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        for choice in choices:
            yield from _forms(document, choice)
    elif isinstance(schema.get("type"), list):
        yield from ({**schema, "type": kind} for kind in schema["type"])
    else:
        yield schema
