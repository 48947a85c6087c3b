//! Text as people save it: byte-order marks, UTF-16, any line ending, Markdown fences.

use crate::files::error::FileErrorKind;

const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Turns UTF-16 into UTF-8 and drops byte-order marks. Other bytes stay as they are.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<Vec<u8>, FileErrorKind> {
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
    let pairs = bytes.chunks_exact(2);
    if !pairs.remainder().is_empty() {
        return Err(FileErrorKind::CutOff);
    }
    let units = pairs.map(|pair| unit([pair[0], pair[1]]));
    let text: Result<String, _> = char::decode_utf16(units).collect();
    text.map(String::into_bytes).map_err(|_| FileErrorKind::NotACookieFile)
}

/// Files that were joined end to end have a mark in the middle too.
fn without_marks(mut text: &[u8]) -> &[u8] {
    while let Some(rest) = text.strip_prefix(UTF8_MARK) {
        text = rest;
    }
    text
}

pub(crate) struct Line<'a> {
    pub(crate) number: usize,
    pub(crate) text: &'a [u8],
    /// False for a last line with no line ending, which may have been cut short.
    pub(crate) ended: bool,
}

/// The lines that are not blank, ended by LF, CRLF or CR.
pub(crate) fn lines(mut rest: &[u8]) -> impl Iterator<Item = Line<'_>> {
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

/// The lines that are neither blank nor `#` comments, trimmed.
pub(crate) fn content_lines(text: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let trimmed = lines(text).map(|line| Line { text: line.text.trim_ascii(), ..line });
    trimmed.filter(|line| !line.text.starts_with(b"#"))
}

/// What follows `prefix`, whatever its letter case.
pub(crate) fn after<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

pub(crate) fn contains(text: &[u8], part: &str) -> bool {
    text.windows(part.len()).any(|window| window == part.as_bytes())
}

/// If the text is a message with code in Markdown fences, that code, each line at its old number.
pub(crate) fn without_fences(text: Vec<u8>) -> Vec<u8> {
    if !text.contains(&b'`') && !text.contains(&b'~') {
        return text;
    }
    fenced_code(&text).unwrap_or(text)
}

fn fenced_code(text: &[u8]) -> Option<Vec<u8>> {
    let (mut code, mut inside, mut number) = (Vec::new(), false, 1);
    for line in lines(text) {
        let trimmed = line.text.trim_ascii();
        let kept = match inline_code(trimmed) {
            Some(span) if !inside => span,
            _ if trimmed.starts_with(b"```") || trimmed.starts_with(b"~~~") => {
                inside = !inside;
                continue;
            }
            _ if inside => {
                let before_fence = trimmed.strip_suffix(b"```");
                inside = before_fence.is_none();
                before_fence.unwrap_or(line.text)
            }
            // A cookie outside the fences must not be dropped as if it were prose.
            _ if could_hold_a_cookie(trimmed) => return None,
            _ => continue,
        };
        code.resize(code.len() + line.number - number, b'\n');
        code.extend_from_slice(kept);
        number = line.number;
    }
    if code.is_empty() {
        return None;
    }
    code.extend((!inside).then_some(b'\n'));
    Some(code)
}

/// A line that is all one span, such as `` `a=1` ``.
fn inline_code(line: &[u8]) -> Option<&[u8]> {
    let ticks = line.iter().take_while(|&&byte| byte == b'`').count();
    let (opening, rest) = line.split_at(ticks);
    let span = rest.strip_suffix(opening).filter(|_| ticks > 0)?;
    Some(span.strip_prefix(b"json ").unwrap_or(span))
}

fn could_hold_a_cookie(line: &[u8]) -> bool {
    let mut first_words = line.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).take(2);
    let telling = |word: &[u8]| {
        word.contains(&b'=')
            || after(word, "TRUE") == Some(b"")
            || after(word, "FALSE") == Some(b"")
    };
    line.contains(&b'\t') || line.starts_with(b"curl ") || first_words.any(telling)
}
