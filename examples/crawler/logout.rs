//! Guesses whether a link would end the session.

use crate::words::words;

const LOGOUTS: [&str; 6] = ["logout", "logoff", "logmeout", "signout", "signoff", "signmeout"];
/// These make another word of "out" or "off", as in `blogoutline` and `designoffice`.
const OTHER_ENDINGS: [&str; 10] =
    ["door", "er", "fit", "ic", "let", "line", "look", "put", "reach", "side"];

/// True for `/logout.php`, `/users/sign_out` and `?do=signOff`, but not for `/blog-outline`.
pub fn is_in_path(path: &str) -> bool {
    let words = words(path);
    (0..words.len()).any(|at| is_in_word(&words[at]) || starts_with_logout(&words[at..]))
}

/// True for a link's text with a phrase that starts with "Log out" or the like, as "Sign out of
/// Shop" and "bob (log out)" have. "How to log out" has none.
pub fn is_label(text: &str) -> bool {
    let ends_phrase = |c: char| !c.is_alphanumeric() && !c.is_whitespace() && !"-_".contains(c);
    text.split(ends_phrase)
        .flat_map(|part| part.split(" - "))
        .any(|p| starts_with_logout(&words(p)))
}

fn starts_with_logout(words: &[String]) -> bool {
    (1..=words.len().min(3)).any(|count| LOGOUTS.contains(&&*words[..count].concat()))
}

fn is_in_word(word: &str) -> bool {
    LOGOUTS.iter().flat_map(|logout| word.match_indices(logout)).any(|(at, logout)| {
        let rest = &word[at + logout.len()..];
        at == 0 || !OTHER_ENDINGS.iter().any(|ending| rest.starts_with(ending))
    })
}
