//! Pasted `Cookie` and `Set-Cookie` headers, with or without their labels, alone or among the other
//! headers of a request or a response.

use shortbread_core::bridge::files as bridge;

use crate::files::error::FileError;
use crate::files::report::Position;
use crate::files::shared::header_lines::{self, HeaderLine, Kind};
use crate::files::shared::row::{Pair, Rows};
use crate::files::shared::{joined, text};

pub(crate) fn recognises(text: &[u8]) -> bool {
    // A line of a web page or of a program can look like a pair.
    let markup = text.trim_ascii_start().starts_with(b"<") && !text.starts_with(b"< ");
    let starts_with_pairs = text::content_lines(text).next().is_some_and(|l| has_pairs(l.text));
    !markup
        && !text.contains(&0)
        && (starts_with_pairs || text::content_lines(text).any(|l| labelled(l.text).is_some()))
}

pub(crate) fn read(text: &[u8], rows: &mut Rows<'_>) -> Result<(), FileError> {
    header_lines::read(|| lines(text), rows)
}

fn lines(text: &[u8]) -> impl Iterator<Item = HeaderLine<'_>> {
    // Chrome's list of headers is copied with each name and each value on a line of its own.
    let label_alone = |line| labelled(line).filter(|(_, value)| value.is_empty());
    let in_turns = text::content_lines(text).any(|line| label_alone(line.text).is_some());
    let (mut announced, mut is_first_value) = (None, false);
    let (mut after_headers, mut in_body, mut next_number) = (false, false, 0);
    text::lines(text).filter_map(move |text::Line { number, text: line, .. }| {
        let line = line.trim_ascii();
        // A blank line ends the headers. A form in the body looks like cookies, and has passwords.
        in_body |= after_headers && (number > next_number || without_arrow(line).is_empty());
        next_number = number + 1;
        if line.starts_with(b"#") {
            return None;
        }
        let label = labelled(line);
        let continues = is_first_value || (!in_body && has_pairs(line));
        announced = announced.filter(|_| continues && label.is_none());
        let (kind, value) = match (label, announced) {
            (Some((_, [])), _) => (Kind::OtherHeader, line),
            (Some(header), _) => header,
            (None, Some(kind)) => (kind, line),
            (None, None) if in_turns && !in_body => (Kind::OtherHeader, line),
            (None, None) => match unlabelled(unquoted(line)) {
                Kind::Unknown if in_turns => (Kind::OtherHeader, line),
                Kind::Cookie | Kind::SetCookie if in_body => (Kind::Unknown, line),
                kind => (kind, unquoted(line)),
            },
        };
        is_first_value = label_alone(line).is_some();
        announced = label_alone(line).map(|(kind, _)| kind).or(announced);
        in_body &= label.is_none() && announced.is_none();
        after_headers |= label.is_some() || kind == Kind::OtherHeader;
        Some((Position::Line(number), kind, value))
    })
}

fn labelled(line: &[u8]) -> Option<(Kind, &[u8])> {
    let line = unquoted(without_arrow(line));
    let (kind, rest) = (text::after(line, "cookie").map(|rest| (Kind::Cookie, rest)))
        .or_else(|| text::after(line, "set-cookie").map(|rest| (Kind::SetCookie, rest)))?;
    match (rest, rest.trim_ascii_start()) {
        // A variable, as in an `.env` file. A cookie of that name would not hold several pairs.
        (_, [b'=', value @ ..])
            if unquoted(value) != value.trim_ascii() && value.contains(&b';') =>
        {
            Some((kind, unquoted(value)))
        }
        (_, [b':', value @ ..]) | ([] | [b'\t', ..], value) => Some((kind, unquoted(value))),
        _ => None,
    }
}

fn unlabelled(line: &[u8]) -> Kind {
    let bare = without_arrow(line);
    let name = bare.strip_prefix(b":").unwrap_or(bare);
    let is_header = match &name[name.iter().take_while(|byte| is_in_name(byte)).count()..] {
        [b':', b' ' | b'\t', ..] => true,
        // `user:id=5` may be a cookie, so it is not passed over in silence.
        [b':', value @ ..] => !value.contains(&b'='),
        _ => false,
    };
    match () {
        () if is_header || bare.is_empty() => Kind::OtherHeader,
        () if !has_pairs(line) && text::contains(bare, "HTTP/") => Kind::OtherHeader,
        () if !has_pairs(line) => Kind::Unknown,
        () if joined::set_cookie_lines(line).any(has_attributes) => Kind::SetCookie,
        () => Kind::Cookie,
    }
}

/// Whether the line starts with `name=`, or does so after a cookie with no name.
fn has_pairs(line: &[u8]) -> bool {
    let mut pairs = unquoted(line).split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
    let ends_name = |pair: &[u8]| pair.iter().find(|byte| !is_in_name(byte)).copied();
    match pairs.next().map(ends_name) {
        Some(None) => pairs.next().and_then(ends_name) == Some(b'='),
        first => first == Some(Some(b'=')) && !line.starts_with(b"="),
    }
}

fn is_in_name(byte: &u8) -> bool {
    !byte.is_ascii() || (byte.is_ascii_graphic() && !b"=:;\"'(){}<>,".contains(byte))
}

/// Tells `a=1; Path=/` from `a=1; b=2`. One cookie among others may well be called `domain`.
fn has_attributes(line: &[u8]) -> bool {
    let among = |names: &[&str], word: &[u8]| {
        names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    let is_telling = |(name, value): Pair<'_>| match name {
        b"" => among(&["secure", "httponly", "partitioned"], value),
        b"Path" => value.starts_with(b"/"),
        _ => among(&["max-age", "samesite"], name),
    };
    let is_attribute =
        |(name, _): &Pair<'_>| among(&["domain", "path", "expires", "priority"], name);
    let is_obsolete = |(name, _): &Pair<'_>| among(&["version", "comment", "port"], name);
    let rest = || bridge::pasted_pairs(line).skip(1);
    rest().any(is_telling)
        || (rest().any(|pair| is_attribute(&pair))
            && rest().all(|pair| is_attribute(&pair) || is_obsolete(&pair)))
        || rest()
            .any(|(name, date)| among(&["expires"], name) && bridge::cookie_date(date).is_some())
}

/// `curl -v` marks what it sends and what it gets.
fn without_arrow(line: &[u8]) -> &[u8] {
    match line {
        [b'<' | b'>', b' ', rest @ ..] | [b'<' | b'>', rest @ ..] => rest,
        _ => line,
    }
}

/// A console prints `document.cookie` in quotes.
fn unquoted(text: &[u8]) -> &[u8] {
    match text.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] if inner.contains(&b'=') => inner,
        text => text,
    }
}
