//! Matrix files: a row to a line, its entries parted by spaces, tabs or commas.
//!
//! `#` starts a comment. A semicolon or a closing bracket ends a row too, so that a matrix can be
//! pasted from Octave, Python or JSON.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, ensure};

const MOST_BYTES: u64 = 16 << 20;

pub(super) fn read(path: &Path) -> anyhow::Result<Vec<Vec<u8>>> {
    let rows = || {
        let mut bytes = Vec::new();
        File::open(path)?.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MOST_BYTES, "it is larger than the limit of 16 MiB");
        // This also follows a byte-order mark.
        parse(&encoding_rs::UTF_8.decode(&bytes).0)
    };
    rows().with_context(|| format!("cannot read the matrix {}", path.display()))
}

fn parse(text: &str) -> anyhow::Result<Vec<Vec<u8>>> {
    let mut rows = Vec::new();
    for (line, content) in (1..).zip(text.lines()) {
        let content = content.split('#').next().unwrap_or_default();
        for row in content.split([';', ']', ')']) {
            let parts = row.split(|it: char| it.is_whitespace() || ",[(".contains(it));
            let entry = |part: &str| {
                part.parse().ok().with_context(|| {
                    let shown: String = part.chars().take(20).collect();
                    format!("line {line}: {shown:?} is no entry; give numbers from 0 to 255")
                })
            };
            let entries = parts.filter(|part| !part.is_empty()).map(entry);
            let entries: Vec<u8> = entries.collect::<Result<_, _>>()?;
            rows.extend((!entries.is_empty()).then_some(entries));
        }
    }
    Ok(rows)
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn reads_the_usual_notations() {
        for text in ["1 0 2\n0 1 1\n", "# H\r\n1,0,2\r\n\r\n0,\t1,1 # last", "[[1,0,2],[0,1,1]]"] {
            assert_eq!(parse(text).unwrap(), [[1, 0, 2], [0, 1, 1]], "{text}");
        }
        assert!(parse("1 0\n0 -1").unwrap_err().to_string().starts_with("line 2: \"-1\""));
    }
}
