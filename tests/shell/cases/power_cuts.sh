# shellcheck shell=bash
# Power cuts tell safe programs from unsafe ones.

sweep() {
  "$PROJECT/scripts/sweep-power-cuts.sh" --format '--size 4M --defect-rate 1%' "$@"
}

test_a_cut_loses_unsynced_data_file_by_file_and_then_every_call_fails() {
  format_mixed 2M
  for cache in writethrough writeback; do
    psmcfs mount img m -o volatile,$cache
    echo old | tee m/synced m/unsynced
    sync m/synced m/unsynced
    echo newer | tee m/synced m/unsynced m/$cache
    sync m/synced m
    exec 3<m/synced
    holds m '.power_cut == false'
    psmcfs power-cut m
    holds m '.power_cut'
    exits 1 'Input/output' cat <&3
    exec 3<&-
    exits 1 'Input/output' touch m/new
    exits 1 'power is cut' psmcfs power-cut m
    remount
    equal "$(cat m/synced m/unsynced m/$cache | xargs)" 'newer old'
    psmcfs unmount m
  done
  psmcfs mount img m -o volatile
  echo uncut >m/unsynced
  remount
  equal "$(cat m/unsynced)" uncut
}

test_a_user_cuts_a_disk_and_a_mapped_file_the_same_way_for_a_seed() {
  chown 65534 . m
  # shellcheck disable=SC2016
  with_fuse_device 666 'trap "fusermount3 -uqz m || true" EXIT
    for run in disk:1:a disk:1:b disk:2:c file:1:a file:1:b file:2:c; do
      IFS=: read -r file seed name <<<$run
      psmcfs format img --force --size 1M $([ $file = file ] || echo --block-device)
      psmcfs mount img m -o volatile
      [ $file = disk ] || { truncate -s 64K m/file && sync m/file; }
      /usr/bin/python3 -c "import mmap, os, sys
memory = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 65536)
memory[:] = b\"x\" * 65536
sys.exit(os.system(\"psmcfs power-cut m --keep some --seed \" + sys.argv[2]))" m/$file $seed
      psmcfs unmount m
      psmcfs mount img m
      head -c 64K m/$file >$file.$name
      psmcfs unmount m
    done'
  for file in disk file; do
    cmp $file.a $file.b
    not cmp $file.a $file.c
    equal "$(tr '\0' 0 <$file.a | fold -w 512 | sort -u | cut -c 1,512 | xargs)" '00 xx'
  done
}

test_writes_fail_clearly_past_the_limit_until_their_file_is_synced() {
  psmcfs format img --size 300M --block-device
  psmcfs mount img m -o volatile,log=log
  tr '\0' x </dev/zero | dd of=m/disk bs=1M count=260 iflag=fullblock conv=notrunc,fsync status=none || true
  exits 1 'No space' dd if=/dev/zero of=m/disk bs=1M count=257 conv=notrunc
  grep 'at most 256 MiB' log
  sync m/disk
  dd if=/dev/zero of=m/disk bs=1M seek=256 count=1 conv=notrunc
}

# `sweep_sqlite SETTING FLAGS...`. The shell notes each transaction once SQLite has committed it.
sweep_sqlite() {
  # shellcheck disable=SC2016
  sweep "${@:2}" --setup 'sqlite3 db "create table t(round, text); create index i on t(text)"' \
    'for round in 1 2 3; do
      sqlite3 -bail db "pragma synchronous='"$1"';
        insert into t select $round, printf(\"%.300c%d\", \"x\", value * 7919 % 1009) from generate_series(1, 15)" || exit
      echo $round >"$NOTES/committed"
    done' \
    'committed=$(cat "$NOTES/committed" || echo 0)
    [ "$(sqlite3 db "pragma integrity_check")" = ok ] &&
      [ "$(sqlite3 db "select count(*) % 15 = 0 and count(*) >= 15 * $committed from t")" = 1 ]'
}

test_sqlite_survives_every_cut_with_full_syncs_and_few_without() {
  local failed cuts
  sweep_sqlite FULL | tee results
  read -r failed _ cuts _ < <(tail -n 1 results)
  [ "$cuts" -gt 40 ]
  sweep_sqlite FULL --keep none --step 5 --options writeback
  not sweep_sqlite OFF --step 2 >results
  read -r failed _ cuts _ < <(tail -n 1 results | tee /dev/stderr)
  [ $((2 * failed)) -gt "$cuts" ]
  # shellcheck disable=SC2046
  exits 1 '1 of 1 cuts failed' sweep_sqlite OFF $(sed -n '1s/failed: //p' results)
}

test_write_then_rename_needs_its_fsync() {
  local replace='seq 2000 >new && SYNC && mv new file' check='seq 2000 | cmp - file || seq 1000 | cmp - file'
  for keep in none some; do
    sweep --keep $keep --setup 'seq 1000 >file' "${replace/SYNC/sync new}" "$check"
    exits 1 'failed: --seed 1 --at [0-9]' sweep --keep $keep --setup 'seq 1000 >file' "${replace/SYNC/true}" "$check"
  done
  exits 1 'failed with the power on' sweep false true
  exits 2 usage sweep --step 0 true true
}

# Lists in `durable` the files that fsync has promised.
write_files_on_ext4() {
  for number in {1..12}; do
    mkdir "inner/$number" && cp data "inner/$number/synced" && sync "inner/$number/synced" || return 0
    echo "$number/synced" >>durable
    cp data "inner/$number/unsynced" || return 0
  done 2>/dev/null
}

# `ext4_survives SEED OPTIONS`
ext4_survives() {
  local status=0 name
  cp --sparse=always start.img img
  : >durable
  psmcfs mount img m -o volatile
  attach_loop
  mount -o "errors=continue,$2" "$LOOP" inner
  psmcfs power-cut m --keep some --seed "$1" --after $((1 + $1 * 37 % 100))
  write_files_on_ext4
  holds m .power_cut 2>/dev/null || psmcfs power-cut m --keep some --seed "$1"
  detach_loop
  remount
  e2fsck -p -E journal_only m/disk >/dev/null 2>&1 && e2fsck -fn m/disk >fsck.log 2>&1 || status=1
  while read -r name; do
    debugfs -R "cat $name" m/disk 2>/dev/null | cmp -s data || status=1
  done <durable
  psmcfs unmount m
  return $status
}

test_ext4_survives_fifty_cuts_and_fails_without_barriers() {
  format_mixed 16M --block-device
  random_bytes 20K >data
  psmcfs mount img m
  mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 m/disk
  psmcfs unmount m
  mv img start.img
  local failures=0 promised=0
  # shellcheck disable=SC2153
  for seed in $(seq $((SEED)) $((SEED + 49))); do
    ext4_survives "$seed" barrier || { cat fsck.log && echo "failed with seed $seed" && false; }
    promised=$((promised + $(wc -l <durable)))
  done
  [ $promised -gt 50 ]
  for seed in {1..5}; do ext4_survives "$seed" nobarrier || failures=$((failures + 1)); done
  echo "$promised synced files checked; $failures of 5 cuts failed without barriers"
  [ $failures -gt 0 ]
}

test_a_cut_keeps_space_that_was_allocated_and_synced() {
  format_mixed 8M
  for keep in none some; do
    psmcfs mount img m -o volatile
    rm -f m/*
    fallocate -l 2M m/sized
    touch m/empty && fallocate -l 1M --keep-size m/empty
    sync m/sized m/empty
    random_bytes 1M | dd of=m/sized conv=notrunc bs=64K status=none
    echo x >>m/empty
    psmcfs power-cut m --keep $keep --seed "$SEED"
    remount
    equal "$(stat -c %b m/sized m/empty | xargs)" '4096 2048'
    psmcfs unmount m
  done
}

test_a_cut_that_cannot_take_data_back_fails_the_unmount() {
  format_mixed 1M
  psmcfs mount img m -o volatile
  random_bytes 6000 >m/file && sync m/file
  echo more >>m/file
  psmcfs drift m --rate 5% --at m/file --offset 4K
  psmcfs power-cut m --after 1
  not sync m/file
  exits 1 'could not be taken back' psmcfs unmount m
  not is_mounted m
}

test_a_cut_on_a_full_host_or_a_worn_medium_fails_the_unmount() {
  for cause in host medium; do
    format_mixed 1M --force
    mount_in_foreground -o volatile
    random_bytes 8K >m/file && sync m/file
    random_bytes 8K other | dd of=m/file conv=notrunc status=none
    if [ $cause = host ]; then
      prlimit --pid "$DAEMON" --fsize=4096:unlimited
    else
      psmcfs defects add m --defect-rate 30% --defect-kind stuck || true
    fi
    exits 1 . psmcfs power-cut m
    if [ $cause = host ]; then prlimit --pid "$DAEMON" --fsize=unlimited:unlimited; fi
    exits 1 'could not be taken back' psmcfs unmount m
    not wait "$DAEMON"
  done
}

test_a_cut_keeps_what_healed_a_block_and_what_a_remount_to_ro_has_synced() {
  format_mixed 1M
  psmcfs mount img m -o volatile
  random_bytes 4K >m/file && sync m/file
  psmcfs drift m --rate 5% --at m/file
  random_bytes 4K other >new
  dd if=new of=m/file bs=4K conv=notrunc status=none
  psmcfs power-cut m
  remount -o volatile
  cmp new m/file
  echo more | tee -a new >>m/file
  psmcfs mount img m -o remount,ro
  psmcfs power-cut m
  remount
  cmp new m/file
}
