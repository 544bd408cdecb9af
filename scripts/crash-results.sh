#!/usr/bin/env bash
# Crash-tests SQLite, git and some everyday tools, and prints the table of docs/crash-results.md.
# usage: scripts/crash-results.sh [MAX-STATES]     (by default 500)
# shellcheck disable=SC2016
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need sqlite3=sqlite3 git=git jq=jq xz=xz-utils perl=perl-base
build
make_work_folder
max_states=${1:-500}
export WORK GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1

# `row NAME SETUP WORKLOAD CHECK`. A check fails by `fail WORD`, and a cell shows the worst word.
row() {
  local model cell cells=() fail='fail() { echo "$1" >> "$WORK/words"; exit 1; }'
  for model in kill ext4 weak; do
    : >"$WORK/words"
    "$PSMCFS" crash-test --json --model $model --max-states "$max_states" --setup "$2" --workload "$3" \
      --check "$fail; $4" >"$WORK/report" || [ $? = 1 ]
    cell=$(sort "$WORK/words" | sed -n '1s/.*/**&**/p')
    cells+=("${cell:-$(jq -r 'if .exhaustive then "safe" else "none found" end' "$WORK/report")}")
  done
  echo "| $1 | ${cells[0]} | ${cells[1]} | ${cells[2]} |"
}

# `sqlite JOURNAL-MODE SYNCHRONOUS`
sqlite() {
  row "SQLite, \`journal_mode=$1\`, \`synchronous=$2\`" \
    "sqlite3 db 'pragma journal_mode=$1; create table t(k integer primary key, v); create index i on t(v)'" \
    "for k in 1 2 3; do
       echo \"insert into t values(\$k, hex(zeroblob(300)) || \$k);\"; echo \".shell echo \$k >&3\"
     done | sqlite3 -bail -cmd 'pragma journal_mode=$1; pragma synchronous=$2' db 3>&1 >/dev/null" \
    '[ "$(sqlite3 db "pragma integrity_check")" = ok ] || fail damaged
     [ "$(sqlite3 db "select count(*) from t")" -ge "$(wc -l < "$PSMCFS_PRINTED")" ] || fail undone'
}

# `commit NAME GIT-FLAGS`
commit() {
  row "$1" 'git init -q --template= -b main . && git config user.name a && git config user.email a@example.com &&
     git config maintenance.auto false && echo old > f && git add f && git commit -qm old && echo new > f && git add f' \
    "git $2 commit -qm new && echo done" \
    'git fsck --full || fail damaged
     [ ! -s "$PSMCFS_PRINTED" ] || [ "$(git show HEAD:f)" = new ] || fail undone'
}

# `replace COMMAND`, which leaves in `f` what `g` has.
replace() {
  row "\`$1\`" 'echo old > f && echo new > g' "$1 && echo done" \
    'grep -qx -e old -e new f || fail damaged; [ ! -s "$PSMCFS_PRINTED" ] || grep -qx new f || fail undone'
}

# `compress COMMAND ENDING`
compress() {
  row "\`$1\`" 'echo old > f' "$1 && echo done" \
    "grep -qx old f || ${1%% *} -dc f.$2 | grep -qx old || fail damaged"
}

version() {
  "$1" --version | grep -Eo '[0-9]+(\.[0-9]+)+' | sed -n 1p
}

echo "SQLite $(version sqlite3), git $(version git), coreutils $(version cp), sed $(version sed)," \
  "Perl $(version perl), gzip $(version gzip), xz $(version xz); up to $max_states states."
printf '\n| program | `kill` | `ext4` | `weak` |\n|---|---|---|---|\n'
for synchronous in OFF NORMAL FULL EXTRA; do sqlite DELETE $synchronous; done
sqlite TRUNCATE FULL
sqlite PERSIST FULL
for synchronous in OFF NORMAL FULL; do sqlite WAL $synchronous; done
commit '`git commit`' ''
commit '`git -c core.fsync=all commit`' '-c core.fsync=all'
replace 'cp g f'
replace 'install g f'
replace 'sed -i s/old/new/ f'
replace 'perl -pi -e s/old/new/ f'
replace 'cp g t && sync t && mv t f && sync .'
compress 'gzip f' gz
compress 'gzip --synchronous f' gz
compress 'xz f' xz
