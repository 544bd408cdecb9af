//! Confusion matrices as labs save them: CSV, plain text, a printed array, or NumPy's `.npy`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::lines::{decoded, refuse_known_binary};
use super::numbers::{is_thousands_group, leads_thousands};
use super::{ReadError, npy, shown, spreadsheet_error, trimmed};
use crate::cell::drift::DriftModel;

const MOST_BYTES: u64 = 16 << 20;
/// The labels of a last row or column that adds up the others.
const TOTALS: [&str; 4] = ["all", "total", "totals", "sum"];

/// Reads a measured confusion matrix, as [`DriftModel::from_matrix`] takes it. The file may have
/// labels above and beside the numbers, and totals after them.
pub fn read_drift_matrix(path: impl AsRef<Path>) -> Result<DriftModel, ReadError> {
    model_of(&bounded(File::open(path)?)?)
}

fn bounded(input: impl Read) -> Result<Vec<u8>, ReadError> {
    let mut bytes = Vec::new();
    input.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    let is_small = bytes.len() as u64 <= MOST_BYTES;
    is_small.then_some(bytes).ok_or(ReadError::File("it is larger than the limit of 16 MiB".into()))
}

fn model_of(bytes: &[u8]) -> Result<DriftModel, ReadError> {
    let unzipped = bytes.starts_with(&[0x1F, 0x8B]).then(|| bounded(MultiGzDecoder::new(bytes)));
    let unzipped = unzipped.transpose()?;
    let bytes = unzipped.as_deref().unwrap_or(bytes);
    refuse_known_binary(bytes)?;
    let rows = if bytes.starts_with(npy::MAGIC) {
        npy::read_matrix(bytes)?
    } else {
        Table::parse(&decoded(bytes))?.without_labels()?
    };
    DriftModel::from_matrix(&rows).map_err(|error| ReadError::File(error.to_string()))
}

/// A row's fields, and the line on which it starts.
type Fields = (u32, Vec<String>);

fn split(text: &str) -> Result<Vec<Fields>, ReadError> {
    let mut lines = Vec::new();
    for (line, content) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        if let Some(error) = spreadsheet_error(content) {
            let cause = format!("{error} is a spreadsheet's error, not an entry");
            return Err(ReadError::Line { line, cause });
        }
        let content = content.split('#').next().unwrap_or(content);
        // MATLAB's comments, and the rules of a drawn table.
        if !trimmed(content).starts_with('%')
            && !content.chars().all(|it| " \t,;|+-=:".contains(it))
        {
            lines.push((line, content.to_owned()));
        }
    }
    let opens_array = |(_, content): &(u32, String)| {
        content.split_once('[').is_some_and(|(before, after)| {
            !before.contains([',', ';', '\t']) && !trimmed(after).starts_with(char::is_alphabetic)
        })
    };
    match lines.iter().take(2).position(opens_array) {
        Some(first) => split_array(&lines[first..]),
        None => Ok(split_table(&lines)),
    }
}

/// In inner brackets a row may run over several lines. Without them it ends at a line or semicolon.
fn split_array(lines: &[(u32, String)]) -> Result<Vec<Fields>, ReadError> {
    let is_nested = lines.iter().map(|it| it.1.matches('[').count()).sum::<usize>() > 1;
    let (mut rows, mut row, mut depth, mut after) = (Vec::new(), None, 0_u32, String::new());
    for (line, content) in lines {
        for symbol in content.chars().chain(['\n']) {
            match symbol {
                '[' => depth += 1,
                _ if depth == 0 => after.extend((!rows.is_empty()).then_some(symbol)),
                ']' | ';' | '\n' if symbol != '\n' || !is_nested => {
                    depth -= u32::from(symbol == ']');
                    rows.extend(row.take());
                }
                _ if row.is_none() && (symbol == ',' || symbol.is_whitespace()) => {}
                _ => row.get_or_insert((*line, String::new())).1.push(symbol),
            }
        }
    }
    let ending = after.split("dtype").next().unwrap_or_default();
    if depth > 0 || !ending.chars().all(|it| it.is_whitespace() || ",;)".contains(it)) {
        let cause = "the matrix must end with its closing bracket, and nothing may follow that";
        return Err(ReadError::File(cause.into()));
    }
    let fields = |row: String| row.replace(',', " ").split_whitespace().map(Into::into).collect();
    Ok(rows.into_iter().map(|(line, row)| (line, fields(row))).collect())
}

/// The last line, which is no heading, shows what parts the fields.
fn split_table(lines: &[(u32, String)]) -> Vec<Fields> {
    let last = lines.last().map_or("", |it| trimmed(&it.1).trim_end_matches([';', ',']));
    let separator = [';', '\t', '|', ','].into_iter().find(|&it| last.contains(it));
    let fields = |content: &str| {
        let mut is_quoted = false;
        let parts = |symbol: char| {
            is_quoted ^= symbol == '"';
            !is_quoted
                && separator.map_or(symbol.is_whitespace() || symbol == ';', |it| it == symbol)
        };
        let content =
            if separator == Some('|') { trimmed(content).trim_matches('|') } else { content };
        let fields = content.split(parts).map(|it| trimmed(trimmed(it).trim_matches('"')));
        let mut fields: Vec<String> = fields.map(Into::into).collect();
        fields.retain(|field| separator.is_some() || !field.is_empty());
        while fields.pop_if(|field| field.is_empty()).is_some() {}
        fields
    };
    lines.iter().map(|(line, content)| (*line, fields(content))).collect()
}

fn number(field: &str) -> Option<f64> {
    let (digits, whole) = field.strip_suffix('%').map_or((field, 1.0), |it| (trimmed(it), 100.0));
    Some(digits.replacen(',', ".", 1).replacen('−', "-", 1).parse::<f64>().ok()? / whole)
}

fn is_total(field: &str) -> bool {
    TOTALS.iter().any(|total| total.eq_ignore_ascii_case(field))
}

struct Row {
    line: u32,
    /// Whether a word or an empty field came before the numbers.
    has_label: bool,
    numbers: Vec<f64>,
}

/// The rows of numbers, of which the first row and column may still be labels.
struct Table(Vec<Row>);

impl Table {
    fn parse(text: &str) -> Result<Self, ReadError> {
        let mut lines = split(text)?;
        lines.retain(|it| !it.1.is_empty());
        lines.pop_if(|it| is_total(&it.1[0]));
        let all_fields = || lines.iter().flat_map(|it| &it.1);
        // A mark is for decimals if some entry shows that it cannot be for thousands.
        let is_decimal = |mark: char| {
            all_fields()
                .any(|it| it.contains(mark) && number(it).is_some() && !is_grouped(it, mark))
        };
        let unclear: Vec<char> = [',', '.'].into_iter().filter(|&it| !is_decimal(it)).collect();
        let (mut rows, mut has_totals) = (Vec::new(), false);
        for (line, fields) in &lines {
            let is_heading = rows.is_empty();
            has_totals |= is_heading && fields.last().is_some_and(|it| is_total(it));
            let fields = &fields[..fields.len() - usize::from(has_totals)];
            let has_label = fields.first().is_some_and(|it| number(it).is_none());
            let entries = &fields[usize::from(has_label)..];
            // pandas prints the name of the rows' labels alone, under the numbers of the columns.
            let is_name = rows.len() == 1 && entries.is_empty();
            if is_name || is_heading && entries.iter().all(|it| number(it).is_none()) {
                continue;
            }
            let entry = |field: &String| {
                let cause = entry_fault(field, &unclear);
                number(field).filter(|_| cause.is_none()).ok_or_else(|| ReadError::Line {
                    line: *line,
                    cause: cause.unwrap_or_else(|| format!("{} is not a number", shown(field))),
                })
            };
            let numbers = entries.iter().map(entry).collect::<Result<_, _>>();
            // A title, or a heading such as `level 0  level 1`, mixes words and numbers.
            let words = fields.iter().filter(|it| !it.is_empty() && number(it).is_none()).count();
            if numbers.is_ok() || !is_heading || words < 2 {
                rows.push(Row { line: *line, has_label, numbers: numbers? });
            }
        }
        Ok(Self(rows))
    }

    /// Numbers are labels only where the matrix is square without them.
    fn without_labels(self) -> Result<Vec<Vec<f64>>, ReadError> {
        let Self(mut rows) = self;
        let [first, rest @ ..] = &rows[..] else {
            return Err(ReadError::File("it has no row of numbers".into()));
        };
        let has_corner = first.has_label && !rest.iter().any(|row| row.has_label);
        let is_heading =
            first.numbers.len() == rest.len() && (has_corner || order_of(&first.numbers).is_some());
        let heading = is_heading.then(|| rows.remove(0).numbers);
        let width = rows.first().map_or(0, |row| row.numbers.len());
        if let Some(row) = rows.iter().find(|row| row.numbers.len() != width) {
            let (found, first) = (row.numbers.len(), rows[0].line);
            let cause =
                format!("the row has {found} numbers, and that of line {first} has {width}");
            return Err(ReadError::Line { line: row.line, cause });
        }
        let mut rows: Vec<Vec<f64>> = rows.into_iter().map(|row| row.numbers).collect();
        let firsts: Vec<f64> = rows.iter().filter_map(|row| row.first().copied()).collect();
        let row_order = order_of(&firsts);
        if width == rows.len() + 1 && (row_order.is_some() || heading.as_ref() == Some(&firsts)) {
            let in_order = row_order.unwrap_or_else(|| (0..rows.len()).collect());
            rows = in_order.into_iter().map(|at| rows[at][1..].to_vec()).collect();
        } else if let Some(order) = heading.as_deref().and_then(order_of) {
            // Without labels of their own, the rows go as the columns do.
            rows = order.into_iter().map(|at| rows[at].clone()).collect();
        }
        if let Some(order) = heading.as_deref().and_then(order_of) {
            for row in rows.iter_mut().filter(|row| row.len() == order.len()) {
                *row = order.iter().map(|&at| row[at]).collect();
            }
        }
        Ok(rows)
    }
}

/// What keeps a field from being an entry, other than that it is no number.
fn is_grouped(field: &str, mark: char) -> bool {
    field
        .split_once(mark)
        .is_some_and(|(head, tail)| leads_thousands(head) && is_thousands_group(tail))
}

/// `unclear` are the marks that could be for thousands.
fn entry_fault(field: &str, unclear: &[char]) -> Option<String> {
    if field.is_empty() {
        Some("an entry is empty; write 0 for a zero".into())
    } else if unclear.iter().any(|&mark| is_grouped(field, mark)) {
        Some(format!("{} is ambiguous: write it without thousands separators", shown(field)))
    } else {
        None
    }
}

/// Where each level is, lowest first, if these labels number the levels from 0 or from 1.
fn order_of(labels: &[f64]) -> Option<Vec<usize>> {
    let from = |first: usize| -> Option<Vec<usize>> {
        let place = |level: usize| labels.iter().position(|&it| it == (first + level) as f64);
        (0..labels.len()).map(place).collect()
    };
    (2..=256).contains(&labels.len()).then(|| from(0).or_else(|| from(1)))?
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::testing::levels;

    fn npy_of(descr: &str, order: &str, shape: &str, values: &[u8]) -> Vec<u8> {
        let header =
            format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
        [npy::MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes(), values].concat()
    }

    #[test]
    fn every_usual_notation_gives_the_same_chances() {
        let texts = [
            "990,10,0\n20,960,20\n0,50,950\n",
            "\u{feff}# counts\r\n990 10 0\r\n\r\n20  960  20 # the worst\r\n0 50 950",
            "9.9e-01 1.0e-02 0.0e+00\n2e-2 9.6e-1 2e-2\n0 .05 .95",
            "0.99,0.02,0\n0.01,0.96,0.05\n0,0.02,0.95",
            "99 2 0\n1 96 5\n0 2 95",
            "99.000 1.000 0.000\n2.000 96.000 2.000\n0.000 5.000 95.000",
            "99%;2%;0%\n1%;96%;5%\n0%;2%;95%",
            "0,99;0,01;0\n0,02;0,96;0,02\n0;0,05;0,95\n;;\n",
            "0.33 0.00333333333333 0\n0.00666666666667 0.32 0.00666666666667\n0 0.0166666666667 0.316666666667",
            ",0,1,2\n0,990,10,0\n1,20,960,20\n2,0,50,950",
            "0,1,2\n990,10,0\n20,960,20\n0,50,950",
            "1\t990\t10\t0\n2\t20\t960\t20\n3\t0\t50\t950",
            "Chip 7 after 1 s\n\"held, read\",L0,L1,L2\nL0,990,10,0\nL1,20,960,20\nL2,0,50,950,",
            "held,0,1,2,All\n0,990,10,0,1000\n1,20,960,20,1000\n2,0,50,950,1000\nAll,1010,1020,970,3000",
            "read    0    1    2\nheld\n0  990   10    0\n1   20  960   20\n2    0   50  950",
            "x,2,1,0\n2,950,50,0\n1,20,960,20\n0,0,10,990",
            "uS,5,40,90\n5,990,10,0\n40,20,960,20\n90,0,50,950",
            "| | a | b | c |\n|---|---|---|---|\n| a | 990 | 10 | 0 |\n| b | 20 | 960 | 20 |\n| c | 0 | 50 | 950 |",
            "[[990  10\n    0]\n [ 20 960  20]\n [  0  50 950]]",
            "array([[990, 10, 0],\n [20, 960, 20],\n [0, 50, 950]], dtype=int32)",
            "[\n [990, 10, 0],\n [20, 960, 20],\n [0, 50, 950]\n]",
            "% measured\nC = [990 10 0; 20 960 20\n 0 50 950];",
            "C =\n\n 990 10 0\n 20 960 20\n 0 50 950\n",
        ];
        let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        zipped.write_all(texts[0].as_bytes()).unwrap();
        let shares = [0.99_f64, 0.01, 0.0, 0.02, 0.96, 0.02, 0.0, 0.05, 0.95];
        let others = [
            zipped.finish().unwrap(),
            texts[0].encode_utf16().flat_map(u16::to_le_bytes).collect(),
            npy_of("<f8", "False", "(3, 3)", bytemuck::cast_slice(&shares)),
            npy_of("|u1", "True", "(3, 3)", &[99, 2, 0, 1, 96, 5, 0, 2, 95]),
        ];
        let expected = [(1, 0.01), (0, 0.02), (2, 0.02), (1, 0.05)];
        for bytes in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain(others) {
            let text = String::from_utf8_lossy(&bytes);
            let model = model_of(&bytes).unwrap_or_else(|error| panic!("{text}: {error}"));
            let moves: Vec<_> = (0..3).flat_map(|held| model.moves_from(held, levels(3))).collect();
            let rounded = moves.iter().map(|&(read, it)| (read, (it * 1e6).round() / 1e6));
            assert_eq!(rounded.collect::<Vec<_>>(), expected, "{text}");
        }
    }

    #[test]
    fn a_bad_matrix_is_refused_with_its_cause() {
        let texts = [
            ("10.000;10\n20;9.990", "is ambiguous"),
            ("", "no row of numbers"),
            ("just some words", "no row of numbers"),
            ("7", "is 1 by 1"),
            ("90,9,5\n7,90,3", "is 2 by 3, but must be square"),
            ("90,9\n7,90\n4,4", "is 3 by 2, but must be square"),
            ("90,9,0\n\n7,90\n0,0,9", "line 3: the row has 2 numbers, and that of line 1 has 3"),
            ("90,9x\n7,90", "line 1: `9x` is not a number"),
            ("90,,1\n7,90,1\n0,0,9", "line 1: an entry is empty"),
            ("90,1\n-7,90", "row 2, column 1: -7 is negative"),
            ("90,nan\n7,90", "row 1, column 2: NaN is not a finite number"),
            ("90,1\n0,0", "level 1 is all zeros"),
            ("1e308,1e308\n0,1", "too large"),
            ("0.9,0.3\n0.3,0.5", "neither along the rows nor down the columns"),
            ("9,000;12\n7;9,000", "line 1: `9,000` is ambiguous"),
            ("90,#DIV/0!\n7,90", "line 1: #DIV/0! is a spreadsheet's error"),
            ("[90 1; 7 90]'", "nothing may follow"),
            ("[[90 1], [7 90]", "closing bracket"),
            ("PK\x03\x04", "spreadsheet or an archive"),
        ];
        let others = [
            (npy_of("|u1", "False", "(2, 2)", &[9, 0, 0]), "ends before its array"),
            (npy_of("|u1", "False", "(2, 2, 1)", &[9, 0, 0, 9]), "3 dimensions"),
            (npy_of("|u1", "False", "(99999999, 9999999)", &[]), "at most 256"),
        ];
        for (bytes, cause) in texts.map(|it| (it.0.into(), it.1)).into_iter().chain(others) {
            let message = model_of(&bytes).expect_err(cause).to_string();
            assert!(message.contains(cause), "{cause}: {message}");
        }
    }

    #[test]
    fn no_text_panics() {
        let pieces = [
            "0", "1", "2", "0.5", ",", ",", ";", " ", "\t", "\n", "\n", "[", "]", "\"", "|", "All",
            "x", "%",
        ];
        let (mut random, mut read) = (crate::testing::generator(1), 0);
        for _ in 0..30_000 {
            let length = random.below(16);
            let text: String = (0..length).map(|_| pieces[random.below(18) as usize]).collect();
            read += usize::from(model_of(format!("{text}\n1,9").as_bytes()).is_ok());
            _ = model_of(text.as_bytes());
        }
        assert!(read > 0);
    }
}
