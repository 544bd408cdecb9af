//! A panic ends its whole process, so the test starts itself again to have one.

use std::io::{BufRead, BufReader, ErrorKind};
use std::process::{Command, Stdio};

use super::*;
use crate::device::Purpose;
use crate::mount::Mounted;

const FOLDER_VARIABLE: &str = "PSMCFS_TEST_PANIC_FOLDER";

/// fuser logs each request in the worker that serves it, which lets the panic happen there.
struct PanickingLogger;

impl log::Log for PanickingLogger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let message = record.args().to_string();
        assert!(!message.contains("LOOKUP name \"panic\""), "the test asks for one");
        if record.level() == log::Level::Error {
            eprintln!("{message}");
        }
    }

    fn flush(&self) {}
}

fn serve_until_panic(folder: &Path) {
    log::set_logger(&PanickingLogger).unwrap();
    log::set_max_level(log::LevelFilter::Debug);
    let mut options = crate::device::testing::options(1 << 20);
    options.purpose = Purpose::Filesystem;
    let (image, point) = (folder.join("image"), folder.join("point"));
    let volume = Volume::format(&image, &options).unwrap();
    serve(volume, &image, &point, MountOptions::default(), || eprintln!("ready")).unwrap();
}

#[test]
fn a_panic_in_a_worker_ends_the_mount_with_a_logged_cause() {
    if let Some(folder) = std::env::var_os(FOLDER_VARIABLE) {
        return serve_until_panic(Path::new(&folder));
    }
    let temporary = crate::testing::folder();
    let folder = temporary.path().canonicalize().unwrap();
    let point = folder.join("point");
    std::fs::create_dir(&point).unwrap();
    let mut daemon = Command::new(std::env::current_exe().unwrap())
        .args(["a_panic_in_a_worker", "--nocapture"])
        .env(FOLDER_VARIABLE, &folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(daemon.stderr.take().unwrap()).lines().map(Result::unwrap);
    let greeting = log.next();
    let looked_up = point.join("panic").metadata().map_err(|error| error.kind());
    let (log, status) = (log.collect::<String>(), daemon.wait().unwrap());

    assert_eq!(greeting.as_deref(), Some("ready"), "{log}");
    assert_eq!(looked_up.err(), Some(ErrorKind::ConnectionAborted));
    assert!(log.contains("ending the mount") && log.contains("the test asks for one"), "{log}");
    assert_eq!((status.code(), Mounted::on(&point)), (Some(1), None));
}
