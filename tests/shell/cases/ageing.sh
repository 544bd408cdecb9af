# shellcheck shell=bash
# New defects under stored data, and cells that wear out.

keep_busy() {
  local round=0
  until [ -e stop ]; do
    round=$(((round + 1) % 5))
    cp data m/busy-$round && sync m/busy-$round && cmp data m/busy-$round || return 1
  done
}

test_defects_in_a_busy_mount_are_scrubbed_away() {
  format_mixed 32M --correct 8 --plan-rate 1.5%
  psmcfs mount img m
  random_bytes 1M >data
  cp -a "$PROJECT/src" data m/
  keep_busy &
  local busy=$!
  for round in 1 2 3 4; do
    psmcfs defects add m --defect-rate 0.005% --defect-kind mixed --seed "$SEED"
    psmcfs scrub m --json | jq -e '.corrected_blocks > 50 and .unreadable_blocks == 0'
  done
  touch stop
  wait $busy
  remount
  diff -r "$PROJECT/src" m/src
  for file in m/data m/busy-*; do cmp data "$file"; done
  holds m '.corrected_cells > 200 and .defect_rate > 0.0101'
  psmcfs scrub m --json | jq -e '.corrected_blocks == 0'
  psmcfs unmount m
  psmcfs check img
}

test_a_read_corrects_and_moves_the_block() {
  format_mixed 2M --correct 32
  psmcfs mount img m
  random_bytes 20K | tee data >m/file
  cmp data m/file
  local before
  before=$(psmcfs locate m /file)
  break_block m 32 /file
  cmp data m/file
  [ "$(psmcfs locate m /file)" != "$before" ]
  remount
  holds m '.corrected_blocks == 1 and .corrected_cells > 10'
}

test_beyond_correction_one_block_fails_until_it_is_overwritten() {
  random_bytes 400K >data
  for cache in writeback writethrough; do
    format_mixed 2M --force
    psmcfs mount img m -o $cache,log=log
    cp data m/file
    exec 3<m/file
    cmp data m/file
    break_block m 100 /file --offset 40K
    exits 1 'Input/output error' dd bs=4K skip=10 count=1 of=/dev/null <&3
    exec 3<&-
    cmp -n 40K data m/file
    cmp -i 44K data m/file
    grep unreadable log
    exits 1 'Damaged file +/file' psmcfs scrub m
    dd if=data of=m/file bs=4K skip=10 seek=10 count=1 conv=notrunc status=none
    remount
    cmp data m/file
    psmcfs unmount m
    psmcfs check img
  done
}

test_a_block_device_meets_new_defects_at_once() {
  format_mixed 1M --block-device
  psmcfs mount img m
  random_bytes 1M >data
  dd if=data of=m/disk bs=1M conv=notrunc status=none
  cmp data m/disk
  break_block m 100 --offset 8K
  exits 2 'Input/output error' cmp data m/disk
  psmcfs unmount m
  exits 4 'bytes 8192 to 12287' psmcfs check img
  exits 1 repaired psmcfs check img --repair
  psmcfs mount img m
  exits 2 'Input/output error' cmp data m/disk
  dd if=data of=m/disk bs=4K skip=2 seek=2 count=1 conv=notrunc status=none
  cmp data m/disk
}

test_what_can_be_corrected_is_no_damage() {
  format_mixed 4M --correct 8
  psmcfs defects add img --defect-rate 0.01% --defect-kind stuck --seed "$SEED"
  exits 0 'needed correction' psmcfs check img
}

test_a_medium_that_takes_no_writes_is_still_scrubbed_and_read() {
  psmcfs format img --size 4M --correct 64
  psmcfs mount img m -o log=log
  random_bytes 1M | tee data >m/file
  psmcfs unmount m
  psmcfs defects add img --defect-rate 0.2% --defect-kind stuck --seed "$SEED"
  psmcfs mount img m -o log=log
  cmp data m/file
  exits 1 'Corrected +[0-9,]+ cells' psmcfs scrub m
  psmcfs locate m /file
  psmcfs unmount m
  exits 0 'needed correction.*too worn' psmcfs check img --repair
  break_block img 1000 /file
  exits 4 'not repaired: the medium is too worn' psmcfs check img --repair
  exits 4 'damaged file: /file' psmcfs check img
}

# `has_written PROCESS BYTES`
has_written() {
  [ "$(awk '/^wchar/ { print $2 }' "/proc/$1/io")" -gt "$2" ]
}

test_the_lifetime_experiment_starts_small_and_leaves_nothing_when_killed() {
  mkdir temporary
  # The limit is far below a word for each block.
  (ulimit -d 400000 && TMPDIR=$WORK/temporary exec psmcfs lifetime --size 1T) &
  local experiment=$!
  await has_written $experiment $((20 << 20))
  kill $experiment
  wait $experiment || true
  rmdir temporary
}

test_a_worn_out_medium_refuses_writes_and_still_reads() {
  psmcfs format img --size 4M --endurance 60 --plan-rate 1% --seed "$SEED"
  psmcfs mount img m -o log=log
  random_bytes 2M >cold
  random_bytes 256K other >hot
  cp cold m/
  local rounds=0
  while dd if=hot of=m/hot bs=256K conv=notrunc,fsync status=none 2>>errors; do
    rounds=$((rounds + 1))
    [ $rounds -lt 5000 ]
  done
  [ $rounds -gt 200 ]
  grep 'No space left' errors
  grep 'worn out' log
  holds m '.retired_blocks > 0 and .defect_rate > 0.003 and .wear_max < 2 * .wear_mean'
  remount
  cmp cold m/cold
  cmp m/hot hot
}
