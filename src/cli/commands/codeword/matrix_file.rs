//! Matrix files, as people type them and as NumPy, MATLAB, Octave and spreadsheets write them.
//!
//! A row is a line, or ends at a semicolon or a closing bracket. Within inner brackets it may run
//! over several lines. `#` and `%` start comments.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::cli::terminal::output::note;
use crate::defects::file::{decoded, spreadsheet_error, whole_number};

const MOST_BYTES: u64 = 16 << 20;
/// Calls that leave the matrix in them as it is.
const CONSTRUCTORS: [&str; 5] = ["array", "asarray", "matrix", "gf", "uint8"];
const OPENING: [char; 3] = ['[', '(', '{'];
const CLOSING: [char; 3] = [']', ')', '}'];

pub(super) fn read(path: &Path) -> Result<Vec<Vec<u8>>> {
    let rows = || {
        let mut bytes = Vec::new();
        File::open(path)?.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MOST_BYTES, "it is larger than the limit of 16 MiB");
        ensure!(!bytes.starts_with(b"\x93NUMPY"), "it is not text: write it with numpy.savetxt");
        parse(&decoded(&bytes))
    };
    let rows = rows().with_context(|| format!("cannot read the matrix {}", path.display()))?;
    if rows.len() > 1 && may_be_header(&rows[0]) {
        note(format_args!(
            "{}: the first row numbers the columns and may be a header, but is read as a row; if \
             it is one, start it with #",
            path.display()
        ));
    }
    Ok(rows)
}

fn may_be_header(row: &[u8]) -> bool {
    row.len() >= 3 && row[0] <= 1 && row.windows(2).all(|it| it[1].checked_sub(it[0]) == Some(1))
}

#[derive(Default)]
struct Parser {
    rows: Vec<Vec<u8>>,
    /// The line on which each row ends.
    lines: Vec<usize>,
    row: Vec<u8>,
    /// The open square and curly brackets, and the round ones.
    depth: [usize; 2],
    /// Whether a separator has come since the last entry.
    awaits_entry: bool,
    /// The first empty entry of the row, which is a fault if any entry follows it.
    empty_entry: Option<usize>,
    /// Where MATLAB prints a wide matrix in parts, the row that the next one continues.
    continued: Option<usize>,
}

fn parse(text: &str) -> Result<Vec<Vec<u8>>> {
    let text = text.replace("\r\n", "\n");
    for (line, content) in (1..).zip(text.split(['\n', '\r'])) {
        if let Some(error) = spreadsheet_error(content) {
            bail!("line {line}: {error} is a spreadsheet's error, not an entry");
        }
    }
    let lines = || text.split(['\n', '\r']).map(|it| it.split(['#', '%']).next().unwrap_or(it));
    // Where nothing else parts two entries, semicolons do.
    let is_alone = |part: &str| !part.trim().contains(|it: char| it.is_whitespace() || it == ',');
    let semicolons_part =
        !text.contains(OPENING) && lines().flat_map(|it| it.split(';')).all(is_alone);
    let mut parser = Parser::default();
    for (line, content) in (1..).zip(lines()) {
        let content = if semicolons_part { content.replace(';', ",") } else { content.into() };
        parser.read_line(&content, line).with_context(|| format!("line {line}"))?;
    }
    ensure!(parser.depth == [0, 0] && parser.row.is_empty(), "it ends in the middle of the matrix");
    let width = parser.rows.first().context("it has no row")?.len();
    if let Some((row, line)) = parser.rows.iter().zip(parser.lines).find(|it| it.0.len() != width) {
        bail!("line {line}: the row has {} entries, and the first has {width}", row.len());
    }
    Ok(parser.rows)
}

impl Parser {
    fn read_line(&mut self, text: &str, line: usize) -> Result<()> {
        let text = text.trim_matches(|it: char| it.is_whitespace() && it != '\t');
        if text.starts_with("Column") {
            self.continued = Some(0);
            return Ok(());
        } else if text.contains('×') && text.ends_with("matrix") || text.starts_with("```") {
            return Ok(());
        }
        let text = if self.depth == [0, 0] { self.without_name(text)? } else { text };
        // MATLAB's mark that the row goes on. NumPy's for entries left out stands between them.
        let (mut rest, goes_on) = text.strip_suffix("...").map_or((text, false), |it| (it, true));
        ensure!(!goes_on || !rest.is_empty(), "rows are left out: write it with numpy.savetxt");
        let tabs_part = self.depth == [0, 0] && !text.contains([',', ' ', '[', ';']);
        while let Some(symbol) = rest.chars().next() {
            let length = rest.find(is_delimiter).unwrap_or(rest.len());
            let (token, after) = rest.split_at(length.max(symbol.len_utf8()));
            rest = after;
            match symbol {
                ',' => self.separator(),
                '\t' if tabs_part => self.separator(),
                ';' => self.end_row(line),
                _ if symbol.is_whitespace() => {}
                _ if OPENING.contains(&symbol) => {
                    // The comma before it parted two rows.
                    self.empty_entry.take_if(|_| self.row.is_empty());
                    self.depth[usize::from(symbol == '(')] += 1;
                }
                _ if CLOSING.contains(&symbol) => {
                    let depth = &mut self.depth[usize::from(symbol == ')')];
                    *depth = depth.checked_sub(1).context("a bracket closes that is not open")?;
                    self.end_row(line);
                }
                _ if self.is_code(token, rest) => {}
                _ => self.entry(token)?,
            }
        }
        if !goes_on && self.depth[0] < 2 {
            self.end_row(line);
        }
        Ok(())
    }

    /// Drops `H =`.
    fn without_name<'a>(&self, text: &'a str) -> Result<&'a str> {
        let is_name = |name: &str| name.trim().chars().all(|it| it.is_alphanumeric() || it == '_');
        match text.split_once('=') {
            Some((name, rest)) if name.starts_with(char::is_alphabetic) && is_name(name) => {
                ensure!(self.rows.is_empty(), "a second matrix starts here: give a file to each");
                Ok(rest)
            }
            _ => Ok(text),
        }
    }

    /// The call round a matrix, as in `np.array([[1, 0]], dtype=uint8)`.
    fn is_code(&self, token: &str, rest: &str) -> bool {
        let is_outside = self.depth[0] == 0 && token.starts_with(char::is_alphabetic);
        let name = token.rsplit('.').next().unwrap_or(token).to_ascii_lowercase();
        let opens_call = rest.starts_with('(') && CONSTRUCTORS.contains(&name.as_str());
        is_outside && (opens_call || self.depth[1] > 0 && token.contains('='))
    }

    fn separator(&mut self) {
        if self.awaits_entry || self.row.is_empty() {
            self.empty_entry.get_or_insert(self.row.len() + 1);
        }
        self.awaits_entry = true;
    }

    fn entry(&mut self, token: &str) -> Result<()> {
        if let Some(number) = self.empty_entry {
            bail!("entry {number} is empty; write 0 for a zero");
        }
        let entry = whole_number(token.trim_matches('"')).and_then(|it| it.try_into().ok());
        self.row.push(entry.with_context(|| {
            let shown: String = token.chars().take(30).collect();
            format!("{shown:?} is no entry; give whole numbers from 0 to 255")
        })?);
        self.awaits_entry = false;
        Ok(())
    }

    fn end_row(&mut self, line: usize) {
        self.empty_entry = None;
        self.awaits_entry = false;
        let row = std::mem::take(&mut self.row);
        if row.is_empty() {
            return;
        }
        let index = self.continued.unwrap_or(self.rows.len());
        self.continued = self.continued.map(|index| index + 1);
        match self.rows.get_mut(index) {
            Some(start) => start.extend(row),
            None => {
                self.rows.push(row);
                self.lines.push(line);
            }
        }
    }
}

fn is_delimiter(symbol: char) -> bool {
    symbol.is_whitespace()
        || ",;".contains(symbol)
        || OPENING.contains(&symbol)
        || CLOSING.contains(&symbol)
}

#[cfg(test)]
mod tests {
    use super::{may_be_header, parse};

    #[test]
    fn reads_the_usual_notations() {
        for text in [
            "1 0 2\n0 1 1\n",
            "1 0 2\r0 1 1\r",
            "# H\r\n1,0,2\r\n\r\n0,\t1,1 # last",
            "1;0;2\n0 ; 1 ; 1\n;;\n",
            "\"1\",\"0\",\"2\",\n0,1,1,\n,,,",
            "1\t0\t2\n0\t1\t1\t\n",
            "1 0 2; 0 1 1",
            "[[1,0,2],[0,1,1]]",
            "[1,0,2],\n[0,1,1]",
            "((1, 0, 2), (0, 1, 1))",
            "{{1, 0, 2},\n {0, 1, 1}}",
            "1.000000000000000000e+00 -0.000000000000000000e+00 2.0e+00\n0 1 1",
            "[[1. 0.\n  2.]\n [0. 1.\n  1.]]",
            "H = np.array([[1, 0,\n 2],\n [0, 1, 1]],\n dtype=uint8)",
            "H = [1 0 2; 0 1 1];",
            "% parity checks\nH = [1, 0, ...\n 2\n 0, 1, 1\n];",
            "ans =\n\n  2×3 uint8 matrix\n\n   1   0   2\n   0   1   1\n",
            "H =\n\n  Columns 1 through 2\n\n 1 0\n 0 1\n\n  Column 3\n\n 2\n 1\n",
        ] {
            let rows = parse(text).unwrap_or_else(|error| panic!("{text}: {error:#}"));
            assert_eq!(rows, [[1, 0, 2], [0, 1, 1]], "{text}");
        }
    }

    #[test]
    fn nothing_is_dropped_in_silence() {
        for (text, cause) in [
            ("1 0\n0 -1", "line 2: \"-1\""),
            ("1 0.5", "line 1: \"0.5\""),
            ("1 256", "line 1: \"256\""),
            ("1,1\n1,,1", "line 2: entry 2 is empty"),
            ("1;;1", "line 1: entry 2 is empty"),
            ("1\t\t1", "line 1: entry 2 is empty"),
            (",0,1\n0,1,1", "line 1: entry 1 is empty"),
            ("1 0 1\n\n1 1", "line 3: the row has 2 entries"),
            ("[[1 0 ... 1 1]]", "line 1: \"...\""),
            ("[[1 0]\n ...\n [1 1]]", "line 2: rows are left out"),
            ("[1 0; 0 1]'", "line 1: \"'\""),
            ("transpose([1 0; 0 1])", "line 1: \"transpose\""),
            ("G = [1 0]\nH = [0 1]", "line 2: a second matrix"),
            ("[[1 0]", "it ends in the middle"),
            ("1,1\n#REF!,0", "line 2: #REF! is a spreadsheet's error"),
            ("# nothing", "it has no row"),
        ] {
            let message = format!("{:#}", parse(text).expect_err(text));
            assert!(message.starts_with(cause), "{text}: {message}");
        }
        assert!(may_be_header(&[0, 1, 2, 3]) && !may_be_header(&[0, 1, 2, 2]));
    }
}
