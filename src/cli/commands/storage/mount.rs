//! `psmcfs mount` and `psmcfs unmount`.
//!
//! To go to the background the program starts itself again, and waits until that process has
//! either mounted or failed; it shares standard error only until then.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{ExitCode, Stdio};

use anyhow::{Context, Result, ensure};
use nix::unistd;

use crate::cli::arguments::target::refuse_if_mounted;
use crate::cli::terminal::exit::{exit_code, fail, wrong_call};
use crate::cli::terminal::launcher::this_program;
use crate::cli::terminal::logging;
use crate::experiments::output::refuse_image;
use crate::mount::{
    MOUNTED_ALREADY, MountOptions, MountWords, Mounted, OPTION_NAMES, force_unmount,
    prepare_process, remount, serve, unmount,
};
use crate::volume::Volume;

/// Mount an image on a folder
///
/// Returns once the mount serves requests. It is private to its owner unless allow_other is given.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs mount chip.img /mnt/chip
  psmcfs mount chip.img /mnt/chip -f -o ro,allow_other
  psmcfs mount chip.img /mnt/chip -o remount,rw")]
pub(super) struct Arguments {
    /// The image
    image: PathBuf,
    /// An existing folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Stay in the foreground, until unmounted or interrupted
    #[arg(short, long)]
    foreground: bool,
    #[arg(short, long, value_delimiter = ',', help = OPTION_NAMES)]
    options: Vec<String>,
    /// This is the background process: write a byte to standard output when ready
    #[arg(long, hide = true)]
    background_process: bool,
}

/// Unmount, and wait until everything is durable and the image is free
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  psmcfs unmount /mnt/chip\n  psmcfs unmount --force chip.img")]
pub(super) struct UnmountArguments {
    /// The folder on which an image is mounted; with --force, or that image
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Commit and end it even if it is busy, or a container or sandbox holds a copy of it
    #[arg(short, long)]
    force: bool,
}

pub(super) fn run_unmount(arguments: &UnmountArguments) -> Result<()> {
    let unmount = if arguments.force { force_unmount } else { unmount };
    unmount(&arguments.folder).with_context(|| arguments.folder.display().to_string())
}

pub(super) fn run(arguments: &Arguments) -> ExitCode {
    let words = match MountWords::parse(MountOptions::default(), &arguments.options) {
        Ok(words) => words,
        Err(mistake) => return exit_code(Err(wrong_call(mistake))),
    };
    if words.is_remount {
        let Arguments { image, folder, options, .. } = arguments;
        exit_code(remount(image, folder, options).with_context(|| folder.display().to_string()))
    } else if arguments.foreground || arguments.background_process {
        exit_code(run_here(arguments, words))
    } else {
        start_in_background(arguments).unwrap_or_else(|error| fail(&error, 1))
    }
}

fn start_in_background(arguments: &Arguments) -> Result<ExitCode> {
    let mut process = this_program()?
        .args(["mount", "--background-process"])
        .arg(format!("--options={}", arguments.options.join(",")))
        .args([Path::new("--"), &arguments.image, &arguments.folder])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start the background process")?;
    if process.stdout.take().is_some_and(|mut ready| ready.read_exact(&mut [0]).is_ok()) {
        return Ok(ExitCode::SUCCESS);
    }
    // It has said why, unless it was killed.
    let status = process.wait()?;
    let code =
        status.code().with_context(|| format!("the background process ended with {status}"))?;
    Ok(ExitCode::from(code.max(1) as u8))
}

fn run_here(arguments: &Arguments, MountWords { options, log_file, .. }: MountWords) -> Result<()> {
    if arguments.background_process {
        close_inherited_files();
    }
    prepare_process()?;
    let log_file = log_file.as_deref().map(writable_log).transpose()?;
    let (image, folder) = (&arguments.image, &arguments.folder);
    let volume =
        || refuse_if_mounted(image).and_then(|()| Volume::open(image, options.image_access()));
    let point = mount_point(folder).with_context(|| format!("mount point {}", folder.display()))?;
    let volume = volume().with_context(|| image.display().to_string())?;
    let image = image.canonicalize()?;
    for (what, path) in [("image", Some(&image)), ("log file", log_file.as_ref())] {
        ensure!(
            !path.is_some_and(|it| it.starts_with(&point)),
            "the mount would hide its own {what}; choose another folder"
        );
    }
    let mut is_detached = false;
    let served = serve(volume, &image, &point, options, || {
        match log_file {
            Some(path) => logging::to_file(path),
            None if arguments.background_process => {
                logging::to_syslog_or(image.with_added_extension("log"))
            }
            None => {}
        }
        log::info!("mounted {} on {}", image.display(), point.display());
        is_detached = arguments.background_process;
        if is_detached && let Err(error) = detach_from_caller() {
            log::warn!("cannot detach from the caller: {error}");
        }
    });
    served.inspect_err(|error| {
        if is_detached {
            log::error!("{}: {error:#}", image.display());
        }
    })
}

fn writable_log(path: &Path) -> Result<PathBuf> {
    refuse_image(path)?;
    let opened = File::options().append(true).create(true).open(path);
    opened.and_then(|_| path.canonicalize()).with_context(|| format!("log file {}", path.display()))
}

fn mount_point(folder: &Path) -> Result<PathBuf> {
    ensure!(Mounted::on(folder).is_none(), MOUNTED_ALREADY);
    ensure!(folder.try_exists()?, "it does not exist; make the folder first");
    ensure!(folder.is_dir(), "it is not a directory");
    Ok(folder.canonicalize()?)
}

/// Whoever reads from a pipe that this process inherited would wait until the unmount.
fn close_inherited_files() {
    let entries = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let open: Vec<i32> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|&descriptor| descriptor > 2) {
        // The listing's own descriptor is among them, and closed already.
        let _ = unistd::close(descriptor);
    }
}

fn detach_from_caller() -> std::io::Result<()> {
    let nowhere = File::options().write(true).open("/dev/null")?;
    unistd::setsid()?;
    std::env::set_current_dir("/")?;
    unistd::dup2_stderr(&nowhere)?;
    std::io::stdout().write_all(b"\n")?;
    Ok(unistd::dup2_stdout(&nowhere)?)
}
