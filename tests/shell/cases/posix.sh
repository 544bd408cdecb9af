# shellcheck shell=bash
# Unmodified programs cannot tell.

test_pjdfstest() {
  format_mixed 64M
  psmcfs mount img m -o allow_other
  cat >config.toml <<'END'
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}
[settings]
naptime = 0.02
[dummy_auth]
entries = [["nobody", "nogroup"], ["daemon", "daemon"], ["bin", "bin"]]
END
  pjdfstest --configuration-file config.toml --path "$WORK/m" >results || true
  grep -A1 FAILED results || true
  grep -E '\b0 failed, [0-9]+ skipped, [0-9]{3} passed' results
  psmcfs unmount m
  psmcfs check img
}

test_fsx() {
  local operations=100000
  [ -z "${CI:-}" ] || operations=20000
  format_mixed 16M
  printf '%s\n' '[weights]' close_open=1 read=10 write=10 mapread=10 mapwrite=10 invalidate=1 truncate=10 \
    fsync=0.2 fdatasync=0.2 posix_fallocate=1 punch_hole=1 sendfile=1 posix_fadvise=1 copy_file_range=1 >fsx.toml
  for cache in writethrough writeback; do
    psmcfs mount img m -o $cache
    fsx -f fsx.toml -N $operations -S "$SEED" -P . m/$cache
    # fsx slows down as it runs, so only the default mode gets the long run.
    operations=20000
    cp m/$cache copy
    remount
    cmp copy m/$cache
    psmcfs unmount m
  done
  psmcfs check img
}

test_system_calls() {
  format_mixed 128M
  for cache in writeback writethrough strictatime,volatile,trusted; do
    psmcfs mount img m -o allow_other,$cache
    mkdir m/$cache
    (cd m/$cache && python3 "$PROJECT/tests/shell/system_calls.py")
    psmcfs unmount m
  done
  psmcfs check img
}

test_many_writers_of_one_file_agree_with_a_model() {
  format_mixed 16M
  for options in writethrough writeback strictatime,allow_root relatime,writeback,volatile; do
    psmcfs mount img m -o $options
    python3 "$PROJECT/tests/shell/concurrent_writers.py" m/file model "$SEED/$options" "${ROUNDS:-8}"
    remount
    cmp model m/file
    psmcfs unmount m
  done
  psmcfs check img
}

test_a_write_survives_the_dropping_of_its_pages() {
  format_mixed 4M
  psmcfs format slow.img --size 4M
  mkdir inner
  psmcfs mount slow.img inner -f &
  local slow=$!
  await psmcfs info inner >/dev/null 2>&1
  for case in noatime:command 'strictatime,volatile:stat open command'; do
    psmcfs mount img m -o "${case%:*}"
    python3 "$PROJECT/tests/shell/overtaken_write.py" m/file inner/source $slow "$(connection)" >refilled
    equal "$(<refilled)" "${case#*:}"
    psmcfs unmount m
  done
  psmcfs unmount inner
}

test_overlayfs_takes_it_as_an_upper_layer() {
  format_mixed 16M
  psmcfs mount img m
  mkdir -p m/{lower/folder,upper,work} merged
  echo 1 | tee m/lower/{a,b,folder/c}
  mount -t overlay overlay -o lowerdir=m/lower,upperdir=m/upper,workdir=m/work merged
  echo 2 >>merged/a
  mv merged/b merged/d
  rm -r merged/folder
  mkdir merged/folder
  equal "$(find merged -mindepth 1 | sort | xargs) $(xargs <merged/a)" 'merged/a merged/d merged/folder 1 2'
  umount merged
}

# `by_handle save FILE` prints a handle, and `by_handle open` prints the file whose handle it reads.
by_handle() {
  python3 -c 'import ctypes, os, sys
libc, handle = ctypes.CDLL(None, use_errno=True), ctypes.create_string_buffer(b"\x80", 136)
if sys.argv[1] == "save":
    assert libc.name_to_handle_at(-100, sys.argv[2].encode(), handle, ctypes.byref(ctypes.c_int()), 0) == 0
    print(handle.raw.hex())
else:
    file = libc.open_by_handle_at(os.open("m", os.O_RDONLY), bytes.fromhex(input()), os.O_RDONLY)
    print(os.read(file, 99).decode().strip() if file >= 0 else os.strerror(ctypes.get_errno()))' "$@"
}

test_a_handle_outlives_a_remount_and_opens_no_other_file_after_a_crash() {
  format_mixed 4M
  psmcfs mount img m
  echo kept >m/kept
  by_handle save m/kept >kept
  psmcfs unmount m
  cp img before
  psmcfs mount img m
  echo lost >m/lost
  by_handle save m/lost >lost
  local number
  number=$(stat -c %i m/lost)
  psmcfs unmount m
  psmcfs mount before m
  echo other >m/other
  equal "$(stat -c %i m/other)" "$number"
  equal "$(by_handle open <kept), $(by_handle open <lost)" 'kept, Stale file handle'
}

test_acls_and_flags_survive_a_remount_and_version_1_refuses_them() {
  format_mixed 4M
  psmcfs mount img m
  mkdir m/folder
  setfacl -m u:7:rx,d:g:8:w m/folder
  chattr +ad m/folder
  local before
  before=$(getfacl -n m/folder && lsattr -d m/folder)
  remount
  equal "$(getfacl -n m/folder && lsattr -d m/folder)" "$before"
  exits 1 'not supported' chattr +c m/folder
  psmcfs unmount m
  psmcfs check img
  gunzip <"$PROJECT/tests/fixtures/v1/planes.img.gz" >img
  psmcfs mount img m -o log=log
  cp -a /etc/passwd m/plain
  exits 1 'not supported' setfacl -m u:7:r m/plain
  exits 1 'not supported' chattr +i m/plain
  grep 'format version 1 cannot hold' log
}

test_every_kind_of_file_survives_a_remount() {
  mkdir -p source/folder
  (
    cd source || exit
    echo text >$'not utf-8 \377'
    ln $'not utf-8 \377' folder/link
    ln -s folder/link symlink
    mkfifo fifo
    mknod device c 1 3
    install -o 12 -g 34 -m 6755 /dev/null set-id
    chmod 1777 folder
    setfattr -n user.note -v value folder
    touch -d '1960-01-02 03:04:05.123456789' old
    touch -d '2100-01-02 03:04:05.987654321' new
  )
  format_mixed 2M
  psmcfs mount img m
  cp -a source m/
  remount
  describe_tree source >expected
  describe_tree m/source | diff expected -
  equal "$(stat -c %y m/source)" "$(stat -c %y source)"
  equal "$(getfattr -d -m - m/source | tail -n +2)" "$(getfattr -d -m - source | tail -n +2)"
  equal "$(stat -c %t:%T m/source/device)" 1:3
}

test_cargo_git_and_sqlite() {
  format_mixed 128M
  psmcfs mount img m
  (
    cd m || exit
    unset CARGO_TARGET_DIR
    cargo new --vcs git hello
    cd hello || exit
    cargo build --offline
    git add .
    git -c user.name=test -c user.email=test@example.org commit -m first
    git gc
    sqlite3 db 'pragma journal_mode=wal; create table t as select randomblob(500) from generate_series(1, 5000)'
  )
  remount
  equal "$(m/hello/target/debug/hello)" 'Hello, world!'
  git -C m/hello fsck --strict
  equal "$(sqlite3 m/hello/db 'pragma integrity_check; select count(*) from t')" $'ok\n5000'
}
