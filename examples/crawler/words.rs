//! Splits a name or a label into words, for the guesses about links, forms and cookies.

/// The runs of letters, in lower case. A capital after a small letter starts a new one.
pub fn words(text: &str) -> Vec<String> {
    let runs = text.split(|character: char| !character.is_ascii_alphabetic()).map(str::as_bytes);
    runs.flat_map(|run| run.chunk_by(|a, b| a.is_ascii_uppercase() || b.is_ascii_lowercase()))
        .map(|word| String::from_utf8_lossy(word).to_ascii_lowercase())
        .collect()
}

/// Whether `word` is in `list`, whose entries are separated by spaces.
pub fn is_listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|entry| entry == word)
}

/// Whether `text` contains any entry of `list`.
pub fn contains_any(text: &str, list: &str) -> bool {
    list.split(' ').any(|entry| text.contains(entry))
}
