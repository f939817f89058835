#!/usr/bin/env bash
# Install the last commit outside the checkout, from a wheel and from a git URL, and plan Helsinki with each.
# Usage: check_install.sh [wheel] [git]     (both by default; `make check-install` runs it)
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python="$checkout/.venv/bin/python"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

requirement() {
  case $1 in
    wheel)
      git clone --quiet "$checkout" source
      "$python" -m build --outdir dist source >build.log 2>&1 || { cat build.log >&2; return 1; }
      echo "$scratch"/dist/*.whl ;;
    git) echo "git+file://$checkout" ;;
    *) echo "Unknown way to install: $1. Give wheel or git." >&2; return 1 ;;
  esac
}

[ $# -gt 0 ] || set -- wheel git
for way in "$@"; do
  echo "== Installing from $way"
  wanted=$(requirement "$way")
  "$python" -m venv "$way"
  "$way/bin/pip" install --quiet --disable-pip-version-check "$wanted"
  "$way/bin/irsplan" init "$way-workspace" --city helsinki --set preset=paper
  "$way/bin/irsplan" run "$way-workspace"
  grep --quiet '"status": "optimal"' "$way-workspace/results/plan.json"
  test -s "$way-workspace/results/report.html"
  echo "== From $way: an optimal plan and its report"
done
