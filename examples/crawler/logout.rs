//! Guesses whether a link would end the session.

const LOGOUTS: [&str; 4] = ["logout", "logoff", "signout", "signoff"];

/// True for `/logout.php`, `/users/sign_out` and `?do=signOff`, but not for `/blog-outline`.
pub fn is_in_path(path: &str) -> bool {
    let words = words(path);
    let in_one = |word: &String| LOGOUTS.iter().any(|l| word.starts_with(l) || word.ends_with(l));
    words.iter().any(in_one) || words.windows(2).any(|two| LOGOUTS.contains(&&*two.concat()))
}

/// True for a link's text that is "Log out" or the like, and says no more.
pub fn is_label(text: &str) -> bool {
    LOGOUTS.contains(&&*words(text).concat())
}

/// The runs of letters, in lower case. A capital after a small letter starts a new one.
fn words(text: &str) -> Vec<String> {
    let runs = text.split(|character: char| !character.is_ascii_alphabetic()).map(str::as_bytes);
    runs.flat_map(|run| run.chunk_by(|a, b| a.is_ascii_uppercase() || b.is_ascii_lowercase()))
        .map(|word| String::from_utf8_lossy(word).to_ascii_lowercase())
        .collect()
}
