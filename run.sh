#!/bin/sh
# Run fishstate from this checkout, in a virtual environment that is made on first use.
#   sh run.sh demo     any fishstate command
#   sh run.sh test     the tests; further arguments go to pytest
set -eu
root=$(cd "$(dirname "$0")" && pwd)
venv=${FISHSTATE_VENV:-$root/.venv}
extras=""
[ "${1:-}" = test ] && extras="[test]"
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
stamp=$venv/installed$extras
if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "Installing fishstate into $venv" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e "$root$extras" >&2
    cp "$root/pyproject.toml" "$stamp"
fi
if [ -n "$extras" ]; then
    shift
    cd "$root"
    exec "$venv/bin/python" -m pytest -n auto "$@"
fi
exec "$venv/bin/python" -m fishstate "$@"
