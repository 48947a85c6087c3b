//! Unquotes text that a console, a script or a word processor has quoted.

use std::borrow::Cow;
use std::str;

/// Each opening quote with its closing one. Only the first three allow backslash escapes.
pub const QUOTES: [(&str, &str); 7] =
    [("\"", "\""), ("'", "'"), ("`", "`"), ("“", "”"), ("‘", "’"), ("„", "“"), ("«", "»")];

/// A string literal at the end of a line, such as `'a=1'` or `let cookie = "a=1";`.
pub(super) struct StringLiteral<'a> {
    /// What precedes it: nothing, an option such as `-H`, or a variable or a key with its `=` or
    /// `:`.
    pub(super) before: &'a [u8],
    pub(super) text: Cow<'a, [u8]>,
}

pub(super) fn literal(line: &[u8]) -> Option<StringLiteral<'_>> {
    let after = line.iter().rev().take_while(|byte| b";,\\ \t".contains(byte)).count();
    let line = line[..line.len() - after].trim_ascii_start();
    QUOTES.into_iter().find_map(|(open, close)| {
        let (open, rest) = (open.as_bytes(), line.strip_suffix(close.as_bytes())?);
        let (before, text) =
            split_assignment(rest, open).or_else(|| Some((&[], rest.strip_prefix(open)?)))?;
        // In a shell, single quotes keep their backslashes.
        let in_shell = open == b"'" && (before.ends_with(b"=") || before.starts_with(b"-"));
        let has_escapes = open.is_ascii() && !in_shell && text.contains(&b'\\');
        let unescaped = if has_escapes { unescape(text) } else { None };
        let text = unescaped.map_or(text.into(), Cow::Owned);
        Some(StringLiteral { before, text })
    })
}

/// Splits `name = "text`, unless the text has a closing quote of its own, as `a="1"; b="2` has.
fn split_assignment<'a>(line: &'a [u8], open: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = (1..line.len())
        .find(|&at| line[at..].starts_with(open) && introduces_string(&line[..at]))?;
    let (before, text) = (&line[..at], &line[at + open.len()..]);
    let closes = |at: usize| text[at..].starts_with(open) && !text[..at].ends_with(b"\\");
    let is_one_name = !before.trim_ascii_end()[1..].iter().rev().skip(1).any(|b| b"=;".contains(b));
    (is_one_name && !(0..text.len()).any(closes)).then_some((before, text))
}

/// Whether the text ends with an assignment, a key or a curl option, which a string could follow.
fn introduces_string(before: &[u8]) -> bool {
    matches!(before.trim_ascii_end(), [.., b'=' | b':'] | b"-b" | b"-H" | b"--cookie" | b"--header")
}

/// Decodes the escapes that JSON, JavaScript and Python share. `None` if a backslash starts none of
/// them, which shows that the text was not escaped.
pub fn unescape(mut text: &[u8]) -> Option<Vec<u8>> {
    let mut unescaped = Vec::with_capacity(text.len());
    loop {
        text = match text {
            [] => return Some(unescaped),
            [b'\\', letter @ (b'u' | b'x'), rest @ ..] => {
                let (digits, rest) = rest.split_at_checked(if *letter == b'u' { 4 } else { 2 })?;
                let code = u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
                unescaped.extend(char::from_u32(code)?.encode_utf8(&mut [0; 4]).bytes());
                rest
            }
            [b'\\', letter, rest @ ..] => {
                unescaped.push(match letter {
                    b'\\' | b'"' | b'\'' | b'`' | b'/' | b'$' => *letter,
                    b'n' => b'\n',
                    b'r' => b'\r',
                    b't' => b'\t',
                    _ => return None,
                });
                rest
            }
            [b'\\'] => return None,
            [byte, rest @ ..] => {
                unescaped.push(*byte);
                rest
            }
        };
    }
}
