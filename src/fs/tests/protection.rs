//! Flags, ACLs, files without a name, and whiteouts.

use super::{Image, MIB, OWNER, errno, new};
use crate::fs::acl::{ACCESS, DEFAULT};
use crate::fs::{
    Allocation, Cause, Changes, Flags, Kind, NewFile, Origin, ROOT, Rename, Result, SetXattr,
};

/// With the permissions of the owner, of user 7, of the group, of the mask and of others.
fn acl(permissions: [u8; 5]) -> Vec<u8> {
    let entry =
        |(tag, permissions)| [tag, 0, permissions, 0, if tag == 2 { 7 } else { 0 }, 0, 0, 0];
    let entries = [1, 2, 4, 0x10, 0x20].into_iter().zip(permissions).flat_map(entry);
    [2, 0, 0, 0].into_iter().chain(entries).collect()
}

#[test]
fn an_acl_follows_the_mode_and_is_handed_down_in_place_of_the_umask() {
    let (image, fs) = Image::format(MIB);
    fs.set_xattr(ROOT, DEFAULT, &acl([7, 7, 5, 7, 1]), SetXattr::Either).unwrap();
    let file =
        fs.create(ROOT, b"f", NewFile { mode: 0o666, umask: 0o77, ..new(Kind::File) }).unwrap();
    assert_eq!(file.permissions, 0o660);
    let directory = fs.make(ROOT, "d", Kind::Directory).unwrap();
    let fs = image.remount(fs);
    assert_eq!(fs.xattr(file.inode, ACCESS).unwrap(), acl([6, 7, 5, 6, 0]));
    assert_eq!(errno(fs.xattr(file.inode, DEFAULT)), libc::ENODATA);
    assert_eq!(fs.xattr(directory, DEFAULT).unwrap(), acl([7, 7, 5, 7, 1]));

    fs.set_attributes(file.inode, &Changes { mode: Some(0o2421), ..Changes::default() }).unwrap();
    assert_eq!(fs.xattr(file.inode, ACCESS).unwrap(), acl([4, 7, 5, 2, 1]));
    fs.set_acl_without_set_gid(file.inode, &acl([7, 0, 0, 5, 4])).unwrap();
    assert_eq!(fs.attributes(file.inode).unwrap().permissions, 0o754);
    assert_eq!(
        errno(fs.set_xattr(ROOT, ACCESS, &acl([0; 5])[..20], SetXattr::Either)),
        libc::EINVAL
    );

    fs.remove_xattr(ROOT, DEFAULT).and(fs.remove_xattr(ROOT, DEFAULT)).unwrap();
    let plain = fs.create(ROOT, b"g", NewFile { umask: 0o77, ..new(Kind::File) }).unwrap();
    assert_eq!((plain.permissions, fs.xattr_names(plain.inode).unwrap()), (0o600, vec![]));
    fs.assert_clean();
}

#[test]
fn flags_refuse_just_what_they_do_on_ext4() {
    let (image, fs) = Image::format(MIB);
    let directory = fs.make(ROOT, "d", Kind::Directory).unwrap();
    let file = fs.make_file(ROOT, "f", b"old");
    fs.make_file(directory, "inside", b"");
    fs.make_file(ROOT, "other", b"");
    [directory, file].into_iter().for_each(|it| fs.set_flags(it, Flags::APPEND_ONLY).unwrap());
    let fs = image.remount(fs);
    let change = |changes| fs.set_attributes(file, &changes).map(drop);
    let pages =
        |data: &[u8]| fs.write_from(Origin::Pages { sets_time: true }, file, 0, data).map(drop);
    let adding = |name: &str| -> Vec<Result<()>> {
        vec![
            pages(b"old+"),
            fs.write(file, 4, b"new").map(drop),
            fs.allocate(file, 0, 9000, Allocation::Reserve { keep_size: true }),
            change(Changes { cause: Cause::Touch, ..Changes::default() }),
            fs.make(directory, name, Kind::File).map(drop),
            fs.create_unnamed(directory, new(Kind::File)).map(drop),
        ]
    };
    let altering = || -> Vec<Result<()>> {
        vec![
            fs.write(file, 1, b"x").map(drop),
            pages(b"odd"),
            fs.resize(file, 9).map(drop),
            fs.allocate(file, 0, 1, Allocation::PunchHole),
            change(Changes { mode: Some(0), ..Changes::default() }),
            fs.set_xattr(file, b"user.a", b"", SetXattr::Either),
            fs.link(file, ROOT, b"second").map(drop),
            fs.unlink(ROOT, b"f"),
            fs.unlink(directory, b"inside"),
            fs.rename((ROOT, b"f"), (ROOT, b"g"), Rename::Replace),
            fs.rename((ROOT, b"other"), (ROOT, b"f"), Rename::Replace),
            fs.rename((directory, b"inside"), (ROOT, b"g"), Rename::Replace),
            fs.rename((ROOT, b"other"), (directory, b"inside"), Rename::Exchange),
        ]
    };
    let refused = |outcomes: Vec<Result<()>>| {
        outcomes.into_iter().for_each(|outcome| assert_eq!(errno(outcome), libc::EPERM));
    };
    adding("first").into_iter().for_each(Result::unwrap);
    refused(altering());
    [directory, file].into_iter().for_each(|it| fs.set_flags(it, Flags::IMMUTABLE).unwrap());
    refused(adding("second"));
    refused(altering());
    refused(vec![fs.set_flags(file, Flags::IMMUTABLE | Flags::NO_DUMP)]);
    assert_eq!(fs.contents(file).unwrap(), b"old+new");
    assert_eq!(errno(Flags::of_ioctl(0x01)), libc::EOPNOTSUPP);
    fs.set_flags(file, Flags::empty()).and(fs.unlink(ROOT, b"f")).unwrap();
}

#[test]
fn a_file_without_a_name_outlives_a_crash_only_once_it_is_linked() {
    let (image, fs) = Image::format(MIB);
    let [kept, lost] = [(); 2].map(|()| fs.create_unnamed(ROOT, new(Kind::File)).unwrap().inode);
    fs.write(kept, 0, b"kept").and(fs.write(lost, 0, b"lost")).unwrap();
    assert_eq!(errno(fs.lookup(kept, b".")), libc::ENOENT);
    assert_eq!(fs.link(kept, ROOT, b"named").unwrap().links, 1);
    let fs = image.crash(fs);
    assert_eq!(fs.contents(fs.lookup(kept, b".").unwrap().inode).unwrap(), b"kept");
    assert_eq!(errno(fs.attributes(lost)), libc::ENOENT);
    fs.assert_clean();
}

#[test]
fn a_whiteout_takes_the_old_name_in_the_same_step() {
    let (_image, fs) = Image::format(MIB);
    let file = fs.make_file(ROOT, "old", b"");
    fs.make_file(ROOT, "new", b"");
    let rename = |replaces| {
        fs.rename((ROOT, b"old"), (ROOT, b"new"), Rename::Whiteout { owner: OWNER, replaces })
    };
    assert_eq!(errno(rename(false)), libc::EEXIST);
    rename(true).unwrap();
    let left = fs.lookup(ROOT, b"old").unwrap();
    assert_eq!((left.kind, left.rdev, left.permissions), (Kind::CharacterDevice, 0, 0));
    assert_eq!(fs.resolve("new").unwrap(), file);
    fs.assert_clean();
}

#[test]
fn a_file_is_within_every_directory_above_one_of_its_names() {
    let (_image, fs) = Image::format(MIB);
    let [one, other] = ["one", "other"]
        .map(|name| fs.create(ROOT, name.as_bytes(), new(Kind::Directory)).unwrap().inode);
    let deep = fs.create(one, b"deep", new(Kind::Directory)).unwrap().inode;
    let file = fs.create(deep, b"a\n", new(Kind::File)).unwrap().inode;
    let within = || [one, other].map(|directory| fs.is_within(file, directory).unwrap());
    assert_eq!((within(), fs.last_path(file).as_str()), ([true, false], "/one/deep/a\\n"));
    fs.link(file, other, b"b").unwrap();
    assert_eq!(within(), [true, true]);
    fs.unlink(other, b"b").unwrap();
    assert_eq!(within(), [true, false]);
    fs.rename((deep, b"a\n"), (other, b"c"), Rename::Replace).and(fs.unlink(other, b"c")).unwrap();
    assert_eq!((within(), fs.last_path(file).as_str()), ([false, true], "/other/c"));
}
