//! Shell completions and the man page, both made from the commands' own help.

use std::io::{self, Write};

use anyhow::Result;
use clap_mangen::Man;

use crate::cli::terminal::output::output;

/// Print completions for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(psmcfs completions bash)")]
pub(super) struct CompletionsArguments {
    shell: clap_complete::Shell,
}

/// Print the man page
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs man > psmcfs.1 && man ./psmcfs.1")]
pub(super) struct ManArguments {}

pub(super) fn run_completions(
    arguments: &CompletionsArguments,
    mut program: clap::Command,
) -> Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut program, "psmcfs", &mut script);
    output(|stream| stream.write_all(&script))
}

pub(super) fn run_man(program: clap::Command) -> Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    output(|stream| {
        let page = Man::new(program.clone());
        page.render_title(stream)?;
        page.render_name_section(stream)?;
        page.render_synopsis_section(stream)?;
        page.render_description_section(stream)?;
        write_example(stream, &program)?;
        writeln!(stream, ".SH COMMANDS")?;
        program.get_subcommands().try_for_each(|command| write_command(stream, command))
    })
}

/// One page holds all commands, each with its own sections run together under one heading.
fn write_command(stream: &mut dyn Write, command: &clap::Command) -> io::Result<()> {
    if command.has_subcommands() {
        return command.get_subcommands().try_for_each(|command| write_command(stream, command));
    }
    writeln!(stream, ".SS \"{}\"", command.get_bin_name().unwrap_or(command.get_name()))?;
    let (page, mut sections) = (Man::new(command.clone()), Vec::new());
    page.render_synopsis_section(&mut sections)?;
    page.render_description_section(&mut sections)?;
    page.render_options_section(&mut sections)?;
    for line in String::from_utf8_lossy(&sections).lines() {
        writeln!(stream, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
    }
    write_example(stream, command)
}

fn write_example(stream: &mut dyn Write, command: &clap::Command) -> io::Result<()> {
    let example = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let escaped = example.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq");
    writeln!(stream, ".PP\n.nf\n{escaped}\n.fi")
}
