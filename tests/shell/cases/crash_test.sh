# shellcheck shell=bash disable=SC2016
# `crash-test` on real programs. The models and the search have their own tests, in src/crash.

OLD_OR_NEW='grep -qx -e old -e new f'
NEW_IF_PRINTED='grep -qx new f || { [ ! -s "$PSMCFS_PRINTED" ] && grep -qx old f; }'

# `verdict SETUP WORKLOAD CHECK [FLAGS]` prints the exit code, and leaves the JSON in `report`.
verdict() {
  local code=0
  mkdir -p tmp
  TMPDIR=$WORK/tmp psmcfs crash-test --json --setup "$1" --workload "$2" --check "$3" "${@:4}" >report || code=$?
  equal "$(ls -A tmp)" ''
  echo $code
}

# `verdicts 'KILL EXT4 WEAK' SETUP WORKLOAD CHECK [FLAGS]`
verdicts() {
  equal "$(for model in kill ext4 weak; do verdict "${@:2}" --model $model; done | xargs) for $3" "$1 for $3"
}

reported() {
  jq -e "$1" report >/dev/null || { echo "not $1: $(cat report)" >&2 && return 1; }
}

advised() {
  reported "(.findings | length) <= 3 and any(.findings[]; .advice | test(\"$1\"))"
}

test_each_model_gives_its_verdict() {
  local old='echo old > f'
  verdicts '0 0 1' "$old" 'echo new > t; mv t f' "$OLD_OR_NEW"
  advised '^t was written, but not synced before t was renamed to f'
  verdicts '0 1 1' "$old" 'echo new > t; sync t; mv t f; echo done' "$NEW_IF_PRINTED"
  advised 'its folder was not synced before done was printed'
  verdicts '0 0 0' "$old" 'echo new > t; sync t; mv t f; sync .; echo done > /dev/stdout' "$NEW_IF_PRINTED"
  reported '.exhaustive and .operations == 6 and .states == 6 and .findings == [] and .unrecorded == []'
  verdicts '0 0 0' "$old" 'echo new > t; ln -f t f; sync -f .; echo done' "[ ! -s \$PSMCFS_PRINTED ] || [ f -ef t ]"
  verdicts '1 1 1' "$old" 'echo new > f; sync f' "$OLD_OR_NEW"
  advised '^f was truncated before f was written'
  verdicts '0 0 1' : 'mkdir -p a/b; echo new > a/b/f; sync a/b/f a/b .; echo done' '[ ! -s $PSMCFS_PRINTED ] || [ -s a/b/f ]'
  advised '^a/b was created.*the folder .a. '
  verdicts '0 0 1' "$old" 'chmod 600 f; ln -s "$PWD/f" link' '[ ! -L link ] || [ "$(stat -Lc %a link)" = 600 ]'
  equal "$(verdict "$old" 'echo new > f; sync; echo done' '[ ! -s $PSMCFS_PRINTED ] || grep -q new f')" 0
}

test_sqlite_can_lose_a_commit_unless_it_syncs_the_folder() {
  local setup='sqlite3 db "create table t(k)"'
  local check='[ "$(sqlite3 db "select count(*) from t")" -ge "$(wc -l < "$PSMCFS_PRINTED")" ]'
  commit() { echo "sqlite3 db 'pragma synchronous=$1; insert into t values(1)' && echo 1"; }
  equal "$(verdict "$setup" "$(commit FULL)" "$check" --max-states 60 --output saved)" 1
  reported '[.findings[] | [.after.operation, .lost[].operation, .lost[].path]] == [["print", "unlink", "db-journal"]]'
  advised '^db-journal was deleted, but its folder was not synced before 1 was printed'
  equal "$(ls "$(jq -r '.findings[0].folder' report)") $(cat saved/state-1.printed)" $'db\ndb-journal 1'
  equal "$(verdict "$setup" "$(commit EXTRA)" "$check" --max-states 60)" 0
  reported '.states == 60 and (.exhaustive | not)'
}

test_every_way_to_write_is_recorded() {
  local name workloads="/usr/bin/python3 -S $PROJECT/tests/shell/crash_workloads.py"
  local setup='head -c 4096 /dev/zero > f'
  local check='[ ! -s "$PSMCFS_PRINTED" ] || [ "$(tr -d "\000" < f)" = new ]'
  for name in $($workloads list -); do
    equal "$name $(verdict "$setup" "$workloads $name careless" "$check" --max-states 20)" "$name 1"
    advised 'not synced before'
    equal "$name $(verdict "$setup" "$workloads $name careful" "$check" --max-states 20)" "$name 0"
    reported '.unrecorded == []'
  done
  # A store counts from when it is made, not from when the kernel writes it back.
  equal "$(verdict "$setup" "$workloads mapping careless" "$check" --model kill)" 0
}

test_a_file_from_outside_is_as_synced_as_it_was_there() {
  local writing
  for writing in 'echo new > $o; sync $o' 'echo new > $o; sync' 'echo new > $o; sync -f $o' \
    'echo new | dd of=$o oflag=dsync status=none'; do
    equal "$(verdict 'echo old > f' "o=$WORK/outside; $writing; mv \$o f" "$OLD_OR_NEW") for $writing" "0 for $writing"
  done
  equal "$(verdict 'echo old > f' "echo new > $WORK/outside; mv $WORK/outside f" "$OLD_OR_NEW")" 1
}

test_a_server_of_the_set_up_is_recorded_and_ended() {
  export WORK
  local server='echo old > f; mkfifo ask answer
    setsid sh -c "echo \$\$ > $WORK/server; while read -r _ < ask; do echo new > f; echo > answer; done" &'
  equal "$(verdict "$server" 'echo > ask; cat answer' "$OLD_OR_NEW" 2>errors)" 1
  grep -q 'still ran when the workload ended were killed' errors
  [ ! -d "/proc/$(cat server)" ]
}

test_what_cannot_be_recorded_is_said() {
  exits 8 'note: io_uring cannot be recorded' psmcfs crash-test --check true \
    --workload "/usr/bin/python3 -S $PROJECT/tests/shell/crash_workloads.py io_uring -"
  exits 0 'note: extended attributes' psmcfs crash-test --check true --workload 'touch f; setfattr -n user.a f'
  exits 8 'f was changed in a way that cannot be recorded' psmcfs crash-test --check true \
    --workload 'touch f; ln f ../outside; echo unseen > ../outside'
}

test_exit_codes() {
  exits 8 'the set-up failed' psmcfs crash-test --setup false --workload true --check true
  exits 8 '^why$' psmcfs crash-test --workload 'echo why >&2; false' --check true
  exits 8 'the state that no crash has touched' psmcfs crash-test --workload 'touch f' --check '[ ! -e f ]'
  exits 8 'more than its --size' psmcfs crash-test --workload 'yes > f' --check true --size 1M
  exits 1 'before the workload has changed anything' psmcfs crash-test --workload 'touch f' --check '[ -e f ]'
  exits 0 'Passed: 1 state from 0 operations.*\(exhaustive' psmcfs crash-test --workload true --check true
  local wrong
  for wrong in --max-states=0 --jobs=0 --model=xfs --check-timeout=0 --output=/dev/null/x '--block-device --size=1000'; do
    # shellcheck disable=SC2086
    exits 2 . psmcfs crash-test --workload true --check true $wrong
  done
}

test_it_needs_neither_root_nor_fuse_and_minds_no_mode() {
  mkdir -m 777 tmp
  exits 1 't was written, but not synced' as_nobody env TMPDIR="$WORK/tmp" psmcfs crash-test \
    --setup 'echo old > f; mkdir shut; echo x > shut/x; chmod 0 shut/x shut' \
    --workload '(umask 777; echo new > t); chmod 644 t; mv t f' --check "chmod u+r f; $OLD_OR_NEW && chmod 0 ."
  equal "$(ls -A tmp)" ''
}

test_a_block_device_loses_sectors() {
  put() { echo "echo $1 | dd of=disk seek=$2 conv=notrunc${3:-} status=none"; }
  local check='[ "$(stat -c %s disk)" = 65536 ] && { ! grep -q commit disk || grep -q data disk; }'
  verdicts '0 1 1' : "$(put data 9); $(put commit 0)" "$check" --block-device --size 64K
  verdicts '0 0 0' : "$(put data 9 ,fsync); $(put commit 0)" "$check" --block-device --size 64K
  exits 8 conv=notrunc psmcfs crash-test --block-device --workload 'echo x | dd of=disk' --check true
}

# Another test may have taken the loop device since, but not for a file that has no name.
is_released() {
  [ "$(cat "/sys/block/${1#/dev/}/loop/backing_file" 2>/dev/null)" != / ]
}

test_a_filesystem_on_a_loop_device_is_recorded_and_released() {
  local setup='mkfs.ext4 -q -E lazy_itable_init=0 disk && mkdir inner'
  local check='e2fsck -fy disk; [ ! -s "$PSMCFS_PRINTED" ] || debugfs -R "cat f" disk | grep -q new'
  local flags=(--block-device --size 4M --max-states 25) write='echo new > inner/f; sync inner/f; echo saved'
  equal "$(verdict "$setup" "mount -o loop disk inner; $write" "$check" "${flags[@]}")" 0
  equal "$(verdict "$setup; losetup -f --show disk > $WORK/loop; mount -o nobarrier \$(cat $WORK/loop) inner" \
    "$write" "$check" "${flags[@]}")" 1
  advised '^disk was written, but not synced before saved was printed'
  not is_mounted 'tmp/.*'
  await is_released "$(cat loop)"
}

test_a_check_that_hangs_is_ended_with_all_that_it_started() {
  local check="[ -e t ] || exit 0; setsid sleep 600 & echo \$! >> $WORK/sleepers; sleep 600"
  equal "$(verdict : 'touch t; rm t' "$check" --check-timeout 3 --model kill)" 1
  reported '.findings[0].check_hung'
  [ ! -d "/proc/$(cat sleepers)" ]
  exits 8 'longer than its --check-timeout' psmcfs crash-test --workload true --check 'sleep 600' --check-timeout 0.1
}

test_an_interruption_leaves_nothing_behind() {
  local phase code setup workload check hang="setsid sleep 600 & echo \$! > $WORK/sleeper; wait"
  mkdir tmp
  for phase in setup workload check; do
    setup=: workload='touch f' check=: code=0
    printf -v $phase %s "$hang"
    TMPDIR=$WORK/tmp env --default-signal=INT psmcfs crash-test --setup "$setup" --workload "$workload" --check "$check" &
    await test -s sleeper
    kill -INT $!
    wait $! || code=$?
    equal "$code $(ls -A tmp)" '130 '
    [ ! -d "/proc/$(cat sleeper)" ]
    rm sleeper
  done
}
