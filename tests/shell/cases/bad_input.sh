# shellcheck shell=bash
# Bad input gets a clear error and loses nothing.

test_format_keeps_an_existing_file() {
  echo precious >img
  exits 1 'exists.*--force' psmcfs format img --size 1M
  exits 1 'construction-1.*cannot serve.*mix' psmcfs format img --size 1M --force --code construction-1 --defect-rate 5% --defect-kind mixed
  exits 1 'construction-2.*prime power' psmcfs format img --size 1M --force --code construction-2 --levels 6
  exits 1 'no error correction' psmcfs format img --size 1M --force --code none --correct 2
  exits 1 'larger --endurance' psmcfs format img --size 1M --force --endurance 1
  equal "$(cat img)" precious
  exits 1 'not a regular file' psmcfs format m --size 1M --force
  equal "$(ls -A)" $'bin\nimg\nm'
}

test_wrong_calls_exit_with_2() {
  exits 2 '2 to 256' psmcfs format img --size 1M --levels 257
  exits 2 '64K' psmcfs format img --size 0
  exits 2 'rate' psmcfs format img --size 1M --defect-rate 2
  exits 2 'defect-level' psmcfs format img --size 1M --defect-rate 1% --defect-level 4
  exits 2 'planes' psmcfs format img --size 1M --code best
  format_mixed 1M
  exits 2 'unknown mount option .bogus' psmcfs mount img m -o bogus
  exits 1 'is a psmcfs image' psmcfs mount img m -o log=img
  exits 2 'PATH' psmcfs locate img
  exits 2 'defect-rate' psmcfs defects add img
}

test_a_map_out_of_range_is_named_by_its_line() {
  printf 'cell,min,max\n5,1,3\n# a comment\n9,1,4\n' >level.csv
  printf 'cell,min,max\n5,1,3\n999999999999,1,3\n7,0,0\n' >cell.csv
  printf 'cell,min,max\n0-999999999999,0,0\n' >range.csv
  exits 1 'line 4' psmcfs format img --size 1M --defects level.csv
  exits 1 'line 3.*999999999999' psmcfs format img --size 1M --defects cell.csv
  exits 1 'line 2' psmcfs format img --size 1M --defects range.csv
  not test -e img
  format_mixed 1M
  cp img before
  exits 1 'line 3' psmcfs defects add img --defects cell.csv
  exits 1 'out of range' psmcfs cells img --first 999999999999 --count 1
  cmp img before
}

test_truncated_foreign_and_newer_images_are_refused_and_left_alone() {
  format_mixed 1M
  head -c 100000 img >truncated
  random_bytes 1M >foreign
  cp img newer
  for offset in 8 $(($(stat -c %s img) - 4096 + 8)); do
    printf '\4' | dd of=newer bs=1 seek=$offset conv=notrunc status=none
  done
  sha256sum truncated foreign newer >sums
  for case in truncated:truncated 'foreign:not a psmcfs image' 'newer:version 4.*upgrade'; do
    exits 1 "${case#*:}" psmcfs mount "${case%%:*}" m
    exits 1 "${case#*:}" psmcfs info "${case%%:*}"
    exits 8 "${case#*:}" psmcfs check "${case%%:*}" --repair
  done
  sha256sum --check sums
}

test_an_image_is_mounted_once() {
  format_mixed 1M
  exits 1 'mount point absent.*does not exist' psmcfs mount img absent
  exits 1 'not a directory' psmcfs mount img img
  exits 1 'hide its own image' psmcfs mount img .
  exits 1 'no psmcfs image is mounted' psmcfs unmount m
  psmcfs mount img m
  echo kept >m/file
  mkdir other
  exits 1 "mounted already, on $WORK/m" psmcfs mount img other
  exits 1 'mounted already' psmcfs format img --size 1M --force
  exits 8 'mounted already' psmcfs check img
  exits 1 'is a psmcfs image' psmcfs report m --output img
  ln img alias
  exits 1 'in use' psmcfs mount alias other
  remount
  equal "$(cat m/file)" kept
}

test_a_full_filesystem_says_so_and_deleting_then_works() {
  format_mixed 8M
  psmcfs mount img m
  random_bytes 1M >data
  cp data m/kept
  exits 1 'No space left' dd if=/dev/zero of=m/filler bs=1M
  local size
  size=$(stat -c %s m/filler)
  [ "$size" -gt $((6 << 20)) ]
  random_bytes 1M again >data
  dd if=data of=m/kept conv=notrunc,fsync bs=64K status=none
  remount
  equal "$(stat -c %s m/filler)" "$size"
  rm m/filler
  cp data m/new
  remount
  cmp data m/kept
  cmp data m/new
}

test_a_deleted_file_makes_room_at_once() {
  format_mixed 4M
  psmcfs mount img m
  python3 -c 'import os
for _ in range(500):
    with open("m/large", "wb") as file: os.posix_fallocate(file.fileno(), 0, 3500000)
    os.unlink("m/large")'
}

test_a_full_host_disk_is_an_error_and_no_crash() {
  mkdir host
  mount -t tmpfs -o size=8M none host
  psmcfs format host/img --size 64M --defect-rate 1%
  head -c 2M /dev/zero >host/ballast
  psmcfs mount host/img m -o log=log
  random_bytes 1M >data
  dd if=data of=m/kept conv=fsync status=none bs=1M
  exits 1 'No space left' dd if=/dev/zero of=m/big bs=1M count=20 conv=fsync
  grep 'cannot write the image: No space left' log
  psmcfs info m
  cmp data m/kept
  rm host/ballast
  rm m/big
  psmcfs unmount m
  not dd if=/dev/zero of=host/ballast
  psmcfs check host/img
  psmcfs cells host/img --first 200000000 --count 5
  exits 1 'No space left' psmcfs format host/other --size 1M
}

test_a_header_in_a_comment_is_not_passed_over_in_silence() {
  printf '%s\n' cell,min,max 1,1,3 '# cell,written,read' 3,0,2 >joined.csv
  exits 0 'line 3 is a comment' psmcfs format img --size 64K --defects joined.csv
  printf '%s\n' '# cell,min,max' 1,1,3 2,0,0 >map.csv
  exits 1 'a grid has none' psmcfs plan --defects map.csv --defects-format grid
}
