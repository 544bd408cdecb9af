//! Numbered lines of text, from bytes in any usual encoding and with any line ends.
//!
//! Every limit on the input is enforced here, as the bytes arrive.

use std::io::Read;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::ReadError;

pub(super) const MAX_LINE_BYTES: usize = 1 << 20;
const MAX_LINES: u32 = 100_000_000;
const MAX_FILE_BYTES: u64 = 2 << 30;
const CHUNK_BYTES: u64 = 64 << 10;
const SHORTEN: &str =
    "list neighbours as ranges, such as 4096-8191, or repeat a smaller map as a tile";

/// Lets a caller who knows a file's size refuse it before reading any.
pub(crate) fn check_size(file_bytes: u64) -> Result<(), ReadError> {
    if file_bytes > MAX_FILE_BYTES {
        let cause = format!("the map is larger than the limit of 2 GiB: {SHORTEN}");
        return Err(ReadError::File(cause));
    }
    Ok(())
}

pub(super) struct Lines<'a> {
    input: &'a mut dyn Read,
    input_bytes: u64,
    input_ended: bool,
    utf16: Option<Decoder>,
    /// Bytes in an encoding that agrees with ASCII. Those before `start` have been handed out.
    pending: Vec<u8>,
    start: usize,
    after_carriage_return: bool,
    text: String,
    number: u32,
}

impl<'a> Lines<'a> {
    pub(super) fn new(input: &'a mut dyn Read) -> Result<Self, ReadError> {
        let mut lines = Self {
            input,
            input_bytes: 0,
            input_ended: false,
            utf16: None,
            pending: Vec::new(),
            start: 0,
            after_carriage_return: false,
            text: String::new(),
            number: 0,
        };
        let opening = lines.read_chunk()?;
        refuse_known_binary(&opening)?;
        lines.utf16 = utf16_of(&opening).map(Encoding::new_decoder);
        lines.append(opening.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&opening));
        Ok(lines)
    }

    /// The first lines, before any has been moved to. A first line that is very long is cut short.
    pub(super) fn opening(&self) -> String {
        let is_break = |byte: &u8| matches!(byte, b'\n' | b'\r');
        let end = (self.pending.iter().rposition(is_break))
            .or_else(|| self.pending.iter().rposition(|byte| b",; \t".contains(byte)))
            .filter(|_| !self.input_ended);
        String::from_utf8_lossy(&self.pending[..end.unwrap_or(self.pending.len())]).into()
    }

    /// The current line, without its end.
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn number(&self) -> u32 {
        self.number
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> ReadError {
        ReadError::at(self.number, cause)
    }

    /// Moves to the next line, if there is one.
    pub(super) fn advance(&mut self) -> Result<bool, ReadError> {
        let Some(length) = self.next_length()? else { return Ok(false) };
        self.number += 1;
        if self.number > MAX_LINES {
            return Err(self.error(format!("the limit is 100 million lines: {SHORTEN}")));
        }
        let (line, rest) = self.pending[self.start..].split_at(length);
        if rest.first() == Some(&0) {
            return Err(self.error(
                "it holds a NUL byte, so this is not text: save the map as plain text in UTF-8",
            ));
        }
        if length > MAX_LINE_BYTES {
            return Err(self.error("it is longer than the limit of 1 MiB: give each row a line"));
        }
        self.text.clear();
        // All that has a meaning is ASCII, but for dashes and no-break spaces, which the Western
        // code pages share. Reading another code page as this one garbles only remarks.
        match str::from_utf8(line) {
            Ok(text) => self.text.push_str(text),
            Err(_) => self.text.push_str(&WINDOWS_1252.decode_without_bom_handling(line).0),
        }
        self.after_carriage_return = rest.first() == Some(&b'\r');
        self.start += length + rest.len().min(1);
        Ok(true)
    }

    /// The bytes from `start` to a line end, a NUL, the input's end, or anywhere past the limit.
    fn next_length(&mut self) -> Result<Option<usize>, ReadError> {
        loop {
            if let Some(&first) = self.pending.get(self.start) {
                let after_carriage_return = std::mem::take(&mut self.after_carriage_return);
                self.start += usize::from(after_carriage_return && first == b'\n');
            }
            let rest = &self.pending[self.start..];
            let end = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            if end.is_some() || self.input_ended || rest.len() > MAX_LINE_BYTES {
                return Ok(end.or((!rest.is_empty()).then_some(rest.len())));
            }
            self.pending.drain(..std::mem::take(&mut self.start));
            let chunk = self.read_chunk()?;
            self.append(&chunk);
        }
    }

    fn read_chunk(&mut self) -> Result<Vec<u8>, ReadError> {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
        let length = self.input.take(CHUNK_BYTES).read_to_end(&mut chunk)? as u64;
        self.input_ended = length < CHUNK_BYTES;
        self.input_bytes += length;
        check_size(self.input_bytes).map(|()| chunk)
    }

    fn append(&mut self, chunk: &[u8]) {
        let Some(decoder) = &mut self.utf16 else { return self.pending.extend_from_slice(chunk) };
        let room = decoder.max_utf8_buffer_length(chunk.len()).expect("a chunk is small");
        let mut text = String::with_capacity(room);
        // With that room it takes the whole chunk. A broken character becomes U+FFFD, no digit.
        let _ = decoder.decode_to_string(chunk, &mut text, self.input_ended);
        self.pending.extend_from_slice(text.as_bytes());
    }
}

/// A small file's text, from any of the encodings that a map may have.
pub(crate) fn decoded(bytes: &[u8]) -> String {
    let eight_bit = if str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    utf16_of(bytes).unwrap_or(eight_bit).decode(bytes).0.into()
}

/// UTF-16 shows by its mark, or by the zero that it pairs with every ASCII character.
fn utf16_of(opening: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(opening) {
        return [UTF_16LE, UTF_16BE].contains(&encoding).then_some(encoding);
    }
    let pairs = opening.as_chunks::<2>().0;
    let mostly_zero = |side: usize| {
        let ascii = pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0);
        ascii.count() * 3 > pairs.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(side, _)| mostly_zero(side)).map(|it| it.1)
}

pub(super) fn refuse_known_binary(opening: &[u8]) -> Result<(), ReadError> {
    let cause = match opening {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            "this is a spreadsheet or an archive, not text: save the sheet as CSV, or the array \
             of an .npz file with numpy.save"
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
        | [0x1F, 0x8B, ..]
        | [0x28, 0xB5, 0x2F, 0xFD, ..]
        | [0xFD, b'7', b'z', b'X', b'Z', ..] => {
            "the file is compressed, and not just by gzip: unpack it first"
        }
        _ => return Ok(()),
    };
    Err(ReadError::File(cause.into()))
}
