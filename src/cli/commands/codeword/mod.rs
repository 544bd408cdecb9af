//! The commands for single codewords.

mod matrix_file;
mod options;

use std::io::Read;
use std::path::PathBuf;

use anyhow::Context;
use serde_json::json;

use self::options::{CodeOptions, DesignOptions};
use crate::cli::arguments::defect_source::read_file;
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::output::{output, output_json};
use crate::code::paper::{BigUint, Bounds, DecodeError, EncodeError};
use crate::experiments::bounds::bounds_json;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show a code's inner code, its number of messages and its redundancy
    #[command(after_help = "Examples:\n  \
        psmcfs code describe --code construction-2 --levels 5 --length 30 --masks 5\n  \
        psmcfs code describe --code construction-1 --levels 3 --length 11 --masks 2 --correct 2")]
    Describe {
        #[command(flatten)]
        code: CodeOptions,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the levels that store a message in spite of the defects
    #[command(after_help = "Example:\n  \
        printf 'cell,kind,level\\n1-2,floor,1\\n' > two.csv\n  \
        psmcfs code encode --code construction-1 --levels 3 --length 5 --masks 2 \
        --message 11 --defects two.csv")]
    Encode {
        #[command(flatten)]
        code: CodeOptions,
        /// A decimal integer below the code's number of messages; - reads it from standard input
        #[arg(long, value_name = "M", allow_negative_numbers = true)]
        message: String,
        /// The codeword's defects, as a defect map file [default: none]
        #[arg(long, value_name = "FILE")]
        defects: Option<PathBuf>,
    },
    /// Print the message that these levels store; the defects are not needed
    #[command(after_help = "Example:\n  \
        psmcfs code decode --code construction-1 --levels 3 --length 5 --masks 2 2 1 2 0 2")]
    Decode {
        #[command(flatten)]
        code: CodeOptions,
        /// The level of each cell
        #[arg(value_name = "LEVEL", required = true)]
        word: Vec<String>,
    },
    /// Show lower and upper bounds on the redundancy of any code for these defects
    #[command(after_help = "Example:\n  psmcfs code bounds --levels 3 --length 5 --masks 2")]
    Bounds {
        #[command(flatten)]
        design: DesignOptions,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub(super) fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Describe { code, json } => describe(&code, json),
        Command::Encode { code, message, defects } => encode(&code, &message, defects),
        Command::Decode { code, word } => decode(&code, &word),
        Command::Bounds { design, json } => bounds(&design, json),
    }
}

fn describe(options: &CodeOptions, json: bool) -> anyhow::Result<()> {
    let code = options.code()?;
    let (messages, redundancy) = (code.messages().to_string(), code.redundancy());
    if json {
        let description = code.to_string();
        return output_json(
            &json!({ "description": description, "messages": messages, "redundancy": redundancy }),
        );
    }
    output(|stream| {
        writeln!(stream, "{code}")?;
        writeln!(stream, "messages:   {messages}")?;
        writeln!(stream, "redundancy: {redundancy:.4} of {} cells", code.cells())
    })
}

fn encode(options: &CodeOptions, message: &str, file: Option<PathBuf>) -> anyhow::Result<()> {
    let message = read_message(message)?;
    let code = options.code()?;
    let mut defects = Vec::new();
    if let Some(path) = file {
        let (levels, cells) = (options.design.levels, code.cells() as u32);
        let map = read_file(&path, levels, cells.into())?;
        map.defects_in(0, cells, &mut defects);
    }
    let word = code.encode(&message, &defects).map_err(|error| match error {
        EncodeError::Message => {
            wrong_call(format!("{error}: it must be below the `messages` of `code describe`"))
        }
        _ => anyhow::anyhow!(
            "{error}: they go beyond --masks, --defect-kind or --defect-level; make those cover \
             them"
        ),
    })?;
    let levels: Vec<String> = word.iter().map(u8::to_string).collect();
    output(|stream| writeln!(stream, "{}", levels.join(" ")))
}

fn read_message(argument: &str) -> anyhow::Result<BigUint> {
    // The longest codeword has messages of 157,827 digits, more than an argument can hold.
    const MOST_DIGITS: usize = 200_000;
    let mut text = Vec::new();
    if argument == "-" {
        let mut input = std::io::stdin().lock().take(MOST_DIGITS as u64 + 1);
        input.read_to_end(&mut text).context("cannot read the message")?;
    } else {
        text.extend(argument.bytes());
    }
    let digits = text.trim_ascii();
    let is_decimal = text.len() <= MOST_DIGITS && digits.iter().all(u8::is_ascii_digit);
    is_decimal.then(|| BigUint::parse_bytes(digits, 10)).flatten().ok_or_else(|| {
        wrong_call(format!(
            "give the message as a decimal integer, 0 or more, of at most {MOST_DIGITS} digits"
        ))
    })
}

fn decode(options: &CodeOptions, arguments: &[String]) -> anyhow::Result<()> {
    // The line that `encode` prints may come back as one argument.
    let levels = arguments.iter().flat_map(|argument| argument.split_whitespace());
    let top = options.design.levels.top();
    let parse = |text: &str| {
        let level = text.parse::<u8>().ok().filter(|&level| level <= top);
        level.ok_or_else(|| wrong_call(format!("'{text}' is no level: give numbers 0 to {top}")))
    };
    let word: Vec<u8> = levels.map(parse).collect::<Result<_, _>>()?;
    let message = options.code()?.decode(&word).map_err(|error| match error {
        DecodeError::NotCodeword => {
            anyhow::anyhow!("{error}: check them, and give the options that encoded them")
        }
        _ => wrong_call(error),
    })?;
    output(|stream| writeln!(stream, "{message}"))
}

fn bounds(options: &DesignOptions, json: bool) -> anyhow::Result<()> {
    let bounds = Bounds::new(&options.design(false)?).map_err(wrong_call)?;
    if json {
        return output_json(&bounds_json(&bounds));
    }
    output(|stream| {
        writeln!(stream, "The least redundancy, in cells, is")?;
        writeln!(stream, "  at least {:.4}  by counting (Theorem 2)", bounds.lower_counting)?;
        writeln!(stream, "  at least {:.4}  by Theorem 3", bounds.lower_improved)?;
        if options.correct > 0 {
            writeln!(stream, "  at least {:.4}  by sphere packing", bounds.lower_sphere_packing)?;
            writeln!(stream, "  at least {:.4}  by the Singleton bound", bounds.lower_singleton)?;
        }
        writeln!(stream, "  at most  {:.4}  by the trivial code", bounds.upper_trivial)?;
        match bounds.upper_stuck_at {
            Some(cells) => writeln!(stream, "  at most  {cells:.4}  by the stuck-at code"),
            None => writeln!(stream, "No stuck-at code: q is no prime power, or it is too large."),
        }
    })
}
