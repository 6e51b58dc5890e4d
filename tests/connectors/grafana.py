"""The queries of the dashboards in config/, with their variables filled in as Grafana does."""

import json
import re
from pathlib import Path

CONFIG = Path(__file__).resolve().parents[2] / "config"


def queries(name, **values):
    """Each variable's query by its name, and each panel's by its title and letter."""
    dashboard = json.loads((CONFIG / f"grafana-{name}.json").read_text())
    variables = [one for one in dashboard["templating"]["list"] if one["type"] == "query"]
    assert {one["name"] for one in variables} == {key for key in values if not key.startswith("__")}
    texts = {one["name"]: one["query"] for one in variables} | {
        f"{panel['title']} {target['refId']}": target.get("expr") or target["rawSql"]
        for panel in dashboard["panels"]
        for target in panel["targets"]
    }

    def fill(variable):
        value = str(values[variable[1] or variable[3]])
        return "'{}'".format(value.replace("'", "''")) if variable[2] == "sqlstring" else value

    return {key: re.sub(r"\$\{(\w+):([^}]+)\}|\$(\w+)", fill, text) for key, text in texts.items()}
