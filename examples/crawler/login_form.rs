//! Tells a login form from the other pages that have a password field, such as a profile.

use html5gum::{StartTag, Token};
use url::Url;

use crate::html::{attribute, has_word};
use crate::logout;
use crate::words::{is_listed, words};

/// What a page shows about the login.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum LoginState {
    #[default]
    Unknown,
    /// It offers a logout.
    LoggedIn,
    /// It has a form that asks for one existing password.
    PasswordForm,
    /// That form's target or button also says "Log in" or the like.
    LoginForm,
}

impl LoginState {
    pub fn asks_for_password(self) -> bool {
        matches!(self, LoginState::PasswordForm | LoginState::LoginForm)
    }
}

/// Reads the forms of a page from its tokens.
#[derive(Default)]
pub struct FormReader {
    state: LoginState,
    form: Form,
    in_button: bool,
}

#[derive(Default)]
struct Form {
    password_fields: usize,
    has_new_password: bool,
    says_login: bool,
}

impl FormReader {
    pub fn read(&mut self, token: &Token) {
        match token {
            Token::StartTag(tag) => self.read_tag(tag),
            Token::String(text) if self.in_button => {
                self.form.says_login |= is_login(&String::from_utf8_lossy(&text.value));
            }
            Token::EndTag(tag) if tag.name[..] == *b"button" => self.in_button = false,
            Token::EndTag(tag) if tag.name[..] == *b"form" => self.end_form(),
            _ => {}
        }
    }

    pub fn finish(mut self) -> LoginState {
        self.end_form();
        self.state
    }

    fn read_tag(&mut self, tag: &StartTag<()>) {
        match &tag.name[..] {
            b"form" => {
                self.end_form();
                let target = attribute(tag, "action").unwrap_or_default();
                let path = target.split('?').next().unwrap_or_default();
                self.form.says_login = is_login_path(path);
                if logout::is_in_path(path) {
                    self.state = LoginState::LoggedIn;
                }
            }
            b"button" => self.in_button = true,
            b"input" if has_word(tag, "type", "password") => {
                self.form.password_fields += 1;
                self.form.has_new_password |= has_word(tag, "autocomplete", "new-password");
            }
            b"input" if has_word(tag, "type", "submit") => {
                self.form.says_login |= is_login(&attribute(tag, "value").unwrap_or_default());
            }
            _ => {}
        }
    }

    fn end_form(&mut self) {
        let form = std::mem::take(&mut self.form);
        if form.password_fields != 1 || self.state == LoginState::LoggedIn {
            return;
        }
        // Some login forms say `new-password` too, to keep a browser from filling them in.
        if form.says_login {
            self.state = LoginState::LoginForm;
        } else if !form.has_new_password && self.state == LoginState::Unknown {
            self.state = LoginState::PasswordForm;
        }
    }
}

/// True for `/accounts/login/`, `/wp-login.php`, `?do=login` and an OAuth request.
pub fn is_login_url(url: &Url) -> bool {
    let is_login_parameter = |name: &str, value: &str| {
        name == "response_type" || (is_listed("action do", name) && is_login(value))
    };
    is_login_path(url.path())
        || url.query_pairs().any(|(name, value)| is_login_parameter(&name, &value))
}

fn is_login_path(path: &str) -> bool {
    let last = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    is_login(last.split('.').next().unwrap_or_default())
}

/// Whether the text ends with "log in" or the like, in any spelling, and is no longer than a name.
fn is_login(text: &str) -> bool {
    let words = words(text);
    let is_ending = |start| is_listed("login logon signin signon", &words[start..].concat());
    words.len() <= 3 && (0..words.len()).any(is_ending)
}
