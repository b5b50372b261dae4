#!/usr/bin/env bash
# Lints the shell, Python and C, and type-checks the Python example. The tools are Debian's; .ci/run installs them.
set -euo pipefail
cd "$(dirname "$0")/.."

git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
git ls-files -z '*.py' | xargs -0 /usr/bin/python3 -m pyflakes
/usr/bin/python3 -m mypy --strict --ignore-missing-imports examples/python-device
# The example and the tests include headers that are generated, which cppcheck can do without.
cppcheck --quiet --error-exitcode=1 --std=c99 --enable=warning,style,performance,portability --inline-suppr \
  -I user-agent/c user-agent/c test/firmware/c
