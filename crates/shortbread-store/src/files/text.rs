//! Text as people save it: byte-order marks, UTF-16, any line ending.

use super::FileErrorKind;

const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Turns UTF-16 into UTF-8 and drops byte-order marks. Other bytes stay as they are.
pub(super) fn decode(bytes: Vec<u8>) -> Result<Vec<u8>, FileErrorKind> {
    // Without a mark, UTF-16 shows by the zeros in the ASCII that every format starts with.
    let mut text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, 1..=0x7F, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, 0, 1..=0x7F, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes,
    };
    text.drain(..text.len() - without_marks(&text).len());
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, FileErrorKind> {
    let (units, []) = bytes.as_chunks::<2>() else { return Err(FileErrorKind::CutOff) };
    let text: Result<String, _> = char::decode_utf16(units.iter().copied().map(unit)).collect();
    text.map(String::into_bytes).map_err(|_| FileErrorKind::NotACookieFile)
}

/// Files that were joined end to end have a mark in the middle too.
pub(super) fn without_marks(mut text: &[u8]) -> &[u8] {
    while let Some(rest) = text.strip_prefix(UTF8_MARK) {
        text = rest;
    }
    text
}

pub(super) struct Line<'a> {
    pub(super) number: usize,
    pub(super) text: &'a [u8],
    /// False for a last line with no line ending, which may have been cut short.
    pub(super) ended: bool,
}

/// The lines that are not blank, ended by LF, CRLF or CR.
pub(super) fn lines(mut rest: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let all = (1..).map_while(move |number| {
        if rest.is_empty() {
            return None;
        }
        let end = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let (text, ending) = rest.split_at(end.unwrap_or(rest.len()));
        rest = match ending {
            // CR CR LF is what a Windows program makes of CRLF in text mode.
            [b'\r', b'\r', b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] | [_, rest @ ..] => rest,
            [] => ending,
        };
        Some(Line { number, text: without_marks(text), ended: end.is_some() })
    });
    all.filter(|line| !line.text.trim_ascii().is_empty())
}
