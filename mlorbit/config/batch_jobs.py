"""The jobs of a batch: from a config for each event, or from a template and a table of events."""

import glob
import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.base.toml_yaml import read_toml
from mlorbit.batch.event_list import MAGNITUDE, read_events
from mlorbit.batch.job import Job, folder_name
from mlorbit.config.checking import typed
from mlorbit.config.data_kinds import DATA_KINDS
from mlorbit.config.schema import Config, load_config
from mlorbit.config.user_prior import files_of_prior
from mlorbit.prior.light import options as light
from mlorbit.storage import migration


def jobs_of_configs(paths: Sequence[FilePath], output: Path) -> list[Job]:
    """Name each event by its config's stem, with as many of its folders as set it apart."""
    files = [Path(path).absolute() for path in paths]
    if len({file.resolve() for file in files}) < len(files):
        twice = next(x for k, x in enumerate(files) if x.resolve() in map(Path.resolve, files[:k]))
        raise InputError(f"{twice} is given twice")
    names = [file.stem for file in files]
    for depth in range(2, 2 + max(len(file.parts) for file in files)):
        lowered = [name.lower() for name in names]
        repeated = {name for name in lowered if lowered.count(name) > 1}
        names = [
            "_".join((*file.parts[-depth:-1], file.stem)) if name.lower() in repeated else name
            for name, file in zip(names, files, strict=True)
        ]
    jobs = []
    for name, file in zip(names, files, strict=True):
        job = Job(name, str(output / folder_name(name)), str(file))
        try:
            config = load_config(file)
            given = config["event"]["name"]
            jobs.append(
                _with_digests(job._replace(name=name if given == "event" else given), config)
            )
        except (InputError, OSError) as error:
            jobs.append(job._replace(fault=str(error)))
    return _apart(jobs)


def jobs_of_table(template: FilePath, table: FilePath, output: Path) -> list[Job]:
    """Fill the template in for each row. Its [[data]] tables give the keys for that row's files."""
    raw, home = read_toml(template), Path(template).absolute().parent
    keys = raw.get("data") or [{}]
    if not isinstance(keys, list) or not all(isinstance(x, dict) for x in keys):
        raise InputError(f"{template}: [[data]] must be a list of tables")
    try:  # a mistake in the template is no fault of one event
        tables = {
            "data": keys,
            "centroids": typed(raw.get("centroids", []), list, "config: [[centroids]]"),
        }
        load_config(
            raw
            | {
                k: [isinstance(x, dict) and {"file": ""} | x for x in own]
                for k, own in tables.items()
            }
        )
    except InputError as error:
        raise InputError(f"{template}{str(error).removeprefix('config')}") from None
    jobs = []
    for line, row in read_events(table):
        job = Job(row["name"], str(output / folder_name(row["name"])), home=str(home))
        try:
            settings = _filled_in(raw, keys, row, Path(table).absolute().parent)
            job = job._replace(config=json.loads(json.dumps(settings, default=str)))
            jobs.append(_with_digests(job, replace(load_config(settings), home=home)))
        except (InputError, OSError) as error:
            jobs.append(job._replace(fault=f"{table}, line {line}: {error}"))
    if not jobs:
        raise InputError(f"{table} lists no events")
    return _apart(jobs)


def _apart(jobs: list[Job]) -> list[Job]:
    seen: dict[str, str] = {}
    for job in jobs:
        if (key := job.folder.lower()) in seen:
            raise InputError(f"the events {seen[key]!r} and {job.name!r} would share a folder")
        seen[key] = job.name
    return jobs


def _filled_in(
    template: dict[str, Any], keys: list[dict[str, Any]], row: dict[str, str], home: Path
) -> dict[str, Any]:
    event: dict[str, Any] = template.get("event", {}) | {"name": row["name"]}
    if coords := row.get("coords") or f"{row.get('ra', '')} {row.get('dec', '')}".strip():
        event["coords"] = coords
    if row.get("t_ref"):
        try:
            event["t_ref"] = float(row["t_ref"])
        except ValueError:
            raise InputError(f"t_ref is {row['t_ref']!r}, which is no number") from None
    out = template | {"event": event, "data": _with_files(keys, row.get("files", ""), home, "data")}
    if "centroids" in row:  # an event with an empty cell has none
        own, text = template.get("centroids") or [{}], row["centroids"]
        out["centroids"] = _with_files(own, text, home, "centroids") if text else []
    return out | _light_of(template.get("light", {}), row)


def _with_files(
    keys: list[dict[str, Any]], text: str, home: Path, kind: str
) -> list[dict[str, Any]]:
    """Return a table for each file that a cell names, from the template's tables of one kind."""
    files = []
    for name in filter(None, map(str.strip, text.split(";"))):
        for part in [name] if (home / name).exists() else name.split():
            matches = [part] if (home / part).exists() else sorted(glob.glob(part, root_dir=home))
            if not matches:
                raise InputError(f"there is no file {home / part}")
            files += [str(home / match) for match in matches]
    if not files or len(keys) not in (1, len(files)):
        raise InputError(
            f"it has {len(files)} files, for the template's {len(keys)} [[{kind}]] tables"
        )
    return [own | {"file": file} for own, file in zip(keys * len(files), files, strict=False)]


def _light_of(template: dict[str, Any], row: dict[str, str]) -> dict[str, Any]:
    """Return the [light] table with the row's own magnitudes, if either has any."""
    out = {key: dict(x) if isinstance(x, dict) else x for key, x in template.items()}
    for title, text in row.items():
        if text and (found := MAGNITUDE.fullmatch(title)):
            try:
                value, *sigma = map(float, re.split(r"\+/?-|±", text.replace(",", "."), maxsplit=1))
            except ValueError:
                raise InputError(f"{title} is {text!r}; write a value, or value+-sigma") from None
            own = out[found[1]] if isinstance(out.get(found[1]), dict) else {}
            out[found[1]] = own | {found[2]: [value, sum(sigma)]}
    return {"light": out} if out else {}


def _with_digests(job: Job, config: Config) -> Job:
    """Add the digests, in which a file counts by what it holds, and not by where it is."""

    def by_content(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: by_content(x, name) for name, x in value.items()}
        if isinstance(value, list):
            return [by_content(x) for x in value]
        is_file = key in ("file", "satellite", *light.FILES) and isinstance(value, str)
        return _digest_of(config.path(value)).hex() if is_file else value

    settings = config.as_json()
    code = hashlib.sha256(b"".join(map(_digest_of, files_of_prior(config)))).hexdigest()
    digest = hashlib.sha256(json.dumps([by_content(settings), code], sort_keys=True).encode())
    tables = (x for kind in ("data", *DATA_KINDS) for x in config[kind])
    files = [config.path(x[key]) for x in tables for key in ("file", "satellite") if key in x]
    earlier = migration.batch_digest(settings, b"".join(map(_digest_of, files)))
    return job._replace(digest=digest.hexdigest(), code=code, earlier_digest=earlier)


def _digest_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
