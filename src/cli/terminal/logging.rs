//! Where log messages go: standard error, or for a mount in the background syslog or a file.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use log::{Level, Log, Metadata, Record};
use parking_lot::Mutex;
use syslog::{Facility, Formatter3164, LoggerBackend};

/// fuser warns of every request that a filesystem leaves to its default answer.
const DEFAULT_FILTER: &str = "warn,fuser=off";

enum Sink {
    StandardError,
    Syslog(syslog::Logger<LoggerBackend, Formatter3164>),
    /// It is made when there is something to say.
    File(PathBuf),
}

/// The sink, and the last message: a program that retries a bad block must not flood the log.
static STATE: Mutex<(Sink, String)> = Mutex::new((Sink::StandardError, String::new()));

struct Logger(env_logger::Logger);

pub(crate) fn start() {
    let environment = env_logger::Env::default().default_filter_or(DEFAULT_FILTER);
    let format = |stream: &mut env_logger::fmt::Formatter, record: &Record<'_>| {
        writeln!(stream, "psmcfs: {}: {}", record.level().as_str().to_lowercase(), record.args())
    };
    let filter = env_logger::Builder::from_env(environment).format(format).build();
    log::set_max_level(filter.filter());
    // Only a program that embeds the command line can have a logger already, and it may keep it.
    let _ = log::set_logger(Box::leak(Box::new(Logger(filter))));
}

pub(crate) fn to_file(path: PathBuf) {
    STATE.lock().0 = Sink::File(path);
}

pub(crate) fn to_syslog_or(fallback: PathBuf) {
    let (facility, process) = (Facility::LOG_DAEMON, "psmcfs".into());
    let syslog =
        syslog::unix(Formatter3164 { facility, hostname: None, process, pid: std::process::id() });
    STATE.lock().0 = syslog.map_or(Sink::File(fallback), Sink::Syslog);
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.0.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        if !self.0.matches(record) {
            return;
        }
        let message = record.args().to_string();
        let (sink, last) = &mut *STATE.lock();
        if std::mem::replace(last, message.clone()) == message {
            return;
        }
        // A message that cannot be logged has nowhere else to go.
        match sink {
            Sink::StandardError => self.0.log(record),
            Sink::Syslog(syslog) => drop(match record.level() {
                Level::Error => syslog.err(message),
                Level::Warn => syslog.warning(message),
                Level::Info => syslog.info(message),
                Level::Debug | Level::Trace => syslog.debug(message),
            }),
            Sink::File(path) => {
                let time = jiff::Timestamp::now();
                let line = format!("{time:.0} {} {message}\n", record.level());
                let file = File::options().append(true).create(true).open(path);
                drop(file.and_then(|mut file| file.write_all(line.as_bytes())));
            }
        }
    }

    fn flush(&self) {}
}
