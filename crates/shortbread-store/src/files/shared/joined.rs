//! `Set-Cookie` lines that were joined with commas, as Safari and Python's requests join them.

/// Parts `text` at each `, name=` that is not inside quotes. The comma in a date has no `=` after it.
pub(crate) fn set_cookie_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let (text, mut quoted) = (rest?, false);
        let comma = (0..text.len()).find(|&at| {
            // A semicolon ends a value, even one with a stray quote.
            quoted = (quoted != (text[at] == b'"')) && text[at] != b';';
            !quoted && text[at..].strip_prefix(b", ").is_some_and(starts_with_a_name)
        });
        rest = comma.map(|at| &text[at + 2..]);
        Some(&text[..comma.unwrap_or(text.len())])
    })
}

fn starts_with_a_name(text: &[u8]) -> bool {
    let end = text.iter().position(|byte| b"=; \"".contains(byte));
    end.is_some_and(|end| end > 0 && text[end] == b'=')
}
