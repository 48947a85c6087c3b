//! The names of a table's columns, which a file has only in its `CREATE TABLE` statement.

/// SQLite's own limit.
const MAX_COLUMNS: usize = 2000;

/// The first word of each definition, in order. Constraints follow the columns, and so move none.
/// `None` if a column is computed, since a record may leave that out.
pub(super) fn names(mut sql: &str) -> Option<Vec<String>> {
    while take_token(&mut sql)? != "(" {}
    let mut names = Vec::new();
    while names.len() < MAX_COLUMNS {
        names.push(take_token(&mut sql)?.trim_matches(['"', '\'', '`', '[', ']']).to_owned());
        let mut depth = 0_usize;
        loop {
            match take_token(&mut sql)? {
                "," if depth == 0 => break,
                ")" if depth == 0 => return Some(names),
                "(" => depth += 1,
                ")" => depth -= 1,
                word if depth == 0 && word.eq_ignore_ascii_case("AS") => return None,
                _ => {}
            }
        }
    }
    None
}

/// Takes a word, a quoted text or one mark, and the comments before it.
fn take_token<'a>(sql: &mut &'a str) -> Option<&'a str> {
    loop {
        let text = sql.trim_ascii_start();
        let length = match text.as_bytes() {
            [] => return None,
            [b'-', b'-', ..] => text.find('\n')?,
            [b'/', b'*', ..] => text[2..].find("*/")? + 4,
            [b'[', ..] => text.find(']')? + 1,
            [quote @ (b'"' | b'\'' | b'`'), ..] => text[1..].find(char::from(*quote))? + 2,
            _ => text.find(ends_a_word).unwrap_or(text.len()).max(1),
        };
        let (token, rest) = text.split_at(length);
        *sql = rest;
        if !token.starts_with("--") && !token.starts_with("/*") {
            return Some(token);
        }
    }
}

fn ends_a_word(letter: char) -> bool {
    letter.is_ascii() && !letter.is_ascii_alphanumeric() && letter != '_'
}

#[cfg(test)]
mod tests {
    use super::names;

    #[test]
    fn quotes_comments_and_parentheses_hide_their_commas() {
        let sql = "CREATE TABLE \"t(\" (a TEXT DEFAULT 'it''s, as', -- b, c\n [d e] DECIMAL(1, 2), \
                   /* f, */ \"é\" CHECK (CAST(a AS INT)), UNIQUE (a, é))";
        assert_eq!(names(sql).unwrap(), ["a", "d e", "é", "UNIQUE"]);
        assert_eq!(names("CREATE TABLE t (a, b as (1), c)"), None);
        assert_eq!(names("CREATE TABLE t (a, 'b"), None);
    }
}
