# shellcheck shell=bash
# Faults on demand, and drift.

# shellcheck disable=SC2016
EVERY_KIND='for case in files.img:writethrough:file files.img:writeback:file disk.img:writethrough:disk; do
    IFS=: read -r image cache file <<<"$case"
    psmcfs mount $image m -o $cache,log=log
    trap "psmcfs unmount --force m" EXIT
    touch m/$file
    /usr/bin/python3 faults.py m/$file
    trap - EXIT
    psmcfs unmount m
  done'

prepare_every_kind() {
  cp "$PROJECT/tests/shell/faults.py" .
  psmcfs format files.img --size 8M --defect-rate 1%
  psmcfs format disk.img --size 3M --defect-rate 1% --block-device
}

test_every_kind_as_root() {
  prepare_every_kind
  bash -ec "$EVERY_KIND"
}

test_every_kind_as_a_user() {
  prepare_every_kind
  psmcfs mount files.img m
  chown 65534 m
  psmcfs unmount m
  chown 65534 . m ./*.img
  with_fuse_device 666 "$EVERY_KIND"
}

test_a_folder_stands_for_all_below_it_and_each_hit_is_logged_and_counted() {
  local name=$'a\n2026 ERROR forged\e[2J'
  format_mixed 2M
  psmcfs mount img m -o log=log,allow_other
  mkdir m/folder
  equal "$(psmcfs fault add m/folder read-error)" 1
  echo x | tee m/outside "m/folder/$name"
  cat m/outside
  for _ in 1 2; do exits 1 'Input/output' cat "m/folder/$name"; done
  equal "$(psmcfs fault list m --json | jq -c .faults)" '[{"hits":2,"id":1,"kind":"read-error","path":"/folder"}]'
  equal "$(grep -cE 'fault 1 .*read of "/folder/a\\n2026 ERROR forged\\u\{1b\}\[2J" at offset 0 by process [0-9]+ "cat": EIO' log)" 2
  equal "$(wc -l <log)" 2
  exits 1 'owner or root' as_nobody psmcfs fault clear m
  exits 1 'owner or root' as_nobody psmcfs power-cut m
  exits 1 'no such fault' psmcfs fault clear m 7
  psmcfs fault clear m 1
  cat "m/folder/$name"
  holds m '.faults_fired == 2 and .unreadable_blocks_met == 0'
  psmcfs fault add m write-error
  remount
  equal "$(psmcfs fault list m --json | jq -c .faults)" '[]'
}

test_a_fault_that_makes_no_sense_is_refused() {
  format_mixed 1M
  psmcfs mount img m
  exits 1 'no such file' psmcfs fault add m/absent read-error
  exits 1 'not in a psmcfs mount' psmcfs fault add img read-error
  exits 1 'needs a mount with -o volatile' psmcfs power-cut m
  exits 2 'name of an errno' psmcfs fault add m read-error --errno EWHAT
  exits 2 'range is empty' psmcfs fault add m read-error --length 0
  exits 2 'fewer bits' psmcfs fault add m corrupt --length 1 --bits 9
  exits 2 'no --errno' psmcfs fault add m corrupt --errno EIO
  exits 2 'for .corrupt. only' psmcfs fault add m sync-error --bits 2
  exits 2 'needs --on' psmcfs fault add m error
  exits 2 'possible values: open' psmcfs fault add m error --on stat
  exits 2 'on is for' psmcfs fault add m read-error --on open
  exits 2 'needs --time' psmcfs fault add m delay
  exits 2 'no --errno' psmcfs fault add m delay --time 1s --errno EIO
  exits 2 'time is for' psmcfs fault add m error --on open --time 1s
  for time in 200 0s 25h 1e99s ms; do exits 2 'with its unit' psmcfs fault add m delay --time $time; done
  exits 2 'drop is for' psmcfs fault add m write-error --drop
  exits 1 'drop needs a mount with -o volatile' psmcfs fault add m sync-error --drop
}

test_errors_and_delays_on_every_call() {
  format_mixed 8M
  for cache in writethrough writeback; do
    psmcfs mount img m -o $cache,volatile,log=log
    python3 "$PROJECT/tests/shell/calls.py"
    psmcfs unmount m
  done
  grep -E 'fault [0-9]+ \(delay\), hit 1: mkdir of "/.*: delayed by 3600s' log
}

test_a_delayed_call_holds_up_neither_a_power_cut_nor_an_unmount() {
  format_mixed 2M
  for end in cut force signal; do
    mount_in_foreground -o volatile
    echo $end >m/kept && sync m/kept && touch m/file
    psmcfs fault add m/file delay --time 1h --on write
    (echo late 1<>m/file) &
    await holds m '.faults_fired == 1' 2>/dev/null
    case $end in
      cut) timeout 60 psmcfs power-cut m && not wait $! && psmcfs unmount m ;;
      force) timeout 60 psmcfs unmount --force m ;;
      signal) kill "$DAEMON" ;;
    esac
    wait "$DAEMON"
    wait
    psmcfs mount img m
    equal "$(<m/kept)" $end
    psmcfs unmount m
  done
}

test_a_sync_that_is_tried_again_does_not_save_what_was_dropped() {
  format_mixed 2M
  for cache in writethrough writeback; do
    for end in 'power-cut m' 'mount img m -o remount,ro' 'info m'; do
      psmcfs mount img m -o volatile,$cache
      echo old | tee m/{lost,again} && sync m/{lost,again}
      psmcfs fault add m sync-error --drop --count 2
      for file in lost again; do echo new data 1<>m/$file && not sync m/$file; done
      echo NEW 1<>m/again
      sync m/{lost,again}
      equal "$(dd if=m/lost iflag=direct status=none)" 'new data'
      # shellcheck disable=SC2086
      psmcfs $end
      remount
      equal "$(cat m/{lost,again} | xargs)" 'old NEW data'
      psmcfs unmount m
    done
  done
}

test_drift_is_corrected_or_healed_by_rewriting_and_adds_no_defect() {
  format_mixed 4M --correct 8
  psmcfs mount img m -o log=log
  random_bytes 1M | tee data >m/file
  local defects
  defects=$(psmcfs info m --json | jq .defects)
  psmcfs drift m --rate 0.005% --direction both --seed "$SEED" --json | jq -e '.changed_blocks > 50'
  psmcfs scrub m --json | jq -e '.corrected_blocks > 50 and .unreadable_blocks == 0'
  cmp data m/file
  psmcfs drift m --rate 5% --at m/file --offset 9000 --json | jq -e '.changed_blocks == 1'
  exits 1 'Input/output' dd if=m/file of=/dev/null bs=4K
  grep -E 'read of "/file" at offset 8192 by process [0-9]+ "dd"' log
  holds m ".unreadable_blocks_met == 1 and .defects == $defects"
  dd if=data of=m/file bs=4K skip=2 seek=2 count=1 conv=notrunc status=none
  remount
  cmp data m/file
}

test_damage_just_ahead_of_a_sequential_reader_is_met() {
  psmcfs format img --size 16M --levels 6 --defect-rate 1%
  random_bytes 12M >data
  psmcfs mount img m
  cp data m/file
  remount
  exec 3<m/file
  cmp <(head -c 6M data) <(dd bs=1M count=6 status=none <&3)
  psmcfs drift m --rate 5% --at m/file --offset 10M
  exits 1 'Input/output' dd of=rest bs=4K <&3
  cmp <(tail -c +$(((6 << 20) + 1)) data | head -c 4M) rest
  exec 3<&-
}

test_at_aims_at_one_block_by_any_path() {
  format_mixed 2M
  psmcfs mount img m
  random_bytes 16K | tee data >m/file
  equal "$(psmcfs locate m/file --offset 4K)" "$(psmcfs locate m /file --offset 4K)"
  equal "$(psmcfs locate img "$WORK/m/file")" "$(psmcfs locate m file)"
  psmcfs defects add m --defect-rate 5% --defect-kind stuck --at m/file --offset 4K
  printf 'cell,min,max\n0-99,0,0\n' | psmcfs defects add m --defects - --at /file --offset 12K
  printf 'cell,min,max\n99999,0,0\n' | exits 1 'out of range' psmcfs defects add m --defects - --at /file
  psmcfs unmount m
  psmcfs check img --json >report || true
  equal "$(jq -c .problems report)" '["/file: bytes 4096 to 8191 are unreadable","/file: bytes 12288 to 16383 are unreadable"]'
  psmcfs format img --force --size 1M --block-device
  psmcfs mount img m
  dd if=data of=m/disk conv=notrunc status=none
  psmcfs locate m/disk --offset 4K --json | jq -e '.logical_block == 1'
  psmcfs drift m --rate 50% --at m/disk --offset 4K
  psmcfs scrub m --json >report || true
  jq -e '.unreadable_blocks == 1' report
}

damaged_files_of_a_run() {
  format_mixed 16M --force >/dev/null
  psmcfs mount img m -o commit=3600
  for name in {1..60}; do
    head -c $((name * 1000)) /dev/zero >"m/$name"
    [ $((name % 7)) != 0 ] || rm "m/$((name - 1))"
    [ $((name % 14)) != 0 ] || sync m
    sleep "$1"
  done
  psmcfs defects add m --defect-rate 0.0003% --defect-kind stuck --seed 5
  psmcfs drift m --rate 0.0003% --seed 5 >/dev/null
  psmcfs unmount m
  { psmcfs check img --json || true; } | jq -c .damaged_files
}

test_the_same_commands_and_seeds_damage_the_same_files() {
  local first
  first=$(damaged_files_of_a_run 0)
  jq -e 'length > 3 and length < 50' <<<"$first"
  equal "$(damaged_files_of_a_run 0.02)" "$first"
}
