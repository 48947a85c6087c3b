//! The flags that pick a jar and save it, and the jar that they lead to.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow, ensure};
use shortbread::{
    AnyJar, Browser, Change, Context, Cookie, CookieFiles, Explanation, FileError, FileErrorKind,
    Format, Jar, JarBuilder, LoadReport, PersistHandle, PersistOptions, SaveOptions, Store,
    StoredJar, StoredJarError, Subscription,
};
use url::Url;

use crate::key;
use crate::terminal::{counted, quoted};

#[derive(clap::Args)]
#[command(next_help_heading = "The jar")]
pub struct JarOptions {
    /// Keep the cookies in a file, sqlite:PATH, redis://HOST:PORT or rediss://HOST:PORT
    ///
    /// A file is encrypted if SHORTBREAD_KEY holds a key, as 64 hexadecimal digits.
    #[arg(long, value_name = "FILE|STORE")]
    pub jar: Option<String>,
    /// Which of the store's jars to use [default: default]
    #[arg(long, value_name = "NAME", requires = "jar")]
    jar_name: Option<String>,
    /// Load a site's cookies from firefox[:PROFILE][::CONTAINER]
    #[arg(long, value_name = "BROWSER")]
    pub from_browser: Option<Browser>,
    /// A URL on the site for --from-browser, or for a file that names no host
    #[arg(long = "for", value_name = "URL")]
    for_url: Option<Url>,
    /// Write the cookies to a file at the end
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// json, netscape, wget, python, playwright, devtools, webdriver or cookie_store
    /// [default: the file's own]
    ///
    /// A new file is netscape, which is curl's cookies.txt, if its name ends in .txt, and otherwise json.
    #[arg(long, requires = "save")]
    format: Option<Format>,
    /// Save only the cookies that have an expiry
    #[arg(long, requires = "save")]
    no_session_cookies: bool,
    /// Print cookie values, which are secrets
    #[arg(long)]
    pub show_values: bool,
    /// Whether to say nothing about a save that lost nothing.
    #[arg(skip)]
    pub quiet: bool,
}

pub enum OpenJar {
    Memory(Jar),
    File(Jar, PersistHandle),
    Stored(StoredJar),
}

impl JarOptions {
    /// Opens the jar, and adds `file` and then the browser's cookies for the sites of `urls`. Skipped
    /// rows go to standard error.
    pub async fn open(
        &self,
        settings: JarBuilder,
        file: Option<&Path>,
        urls: &[Url],
    ) -> Result<OpenJar> {
        let sites = if self.for_url.is_some() { self.for_url.as_slice() } else { urls };
        if self.from_browser.is_some() {
            ensure!(!sites.is_empty(), "--from-browser loads one site; name it with --for URL");
        } else {
            ensure!(
                file.is_some() || self.for_url.is_none(),
                "--for needs a file to load, or --from-browser"
            );
        }
        crate::tls::use_ring();
        let key = key::from_environment()?;
        if key.is_some() && self.saves_plain_text() {
            eprintln!(
                "warning: {} encrypts only a --jar file, not a store or --save",
                key::VARIABLE
            );
        }
        let jar = match (self.jar_file(), &self.jar) {
            (Some(file), _) => self.persist(settings.build(), file, key)?,
            (None, Some(address)) => {
                let store = Store::builder().jar_settings(settings).open(address).await?;
                OpenJar::Stored(store.jar(self.jar_name.as_deref().unwrap_or("default")))
            }
            (None, None) => OpenJar::Memory(settings.build()),
        };
        // After the store is opened, since that may make the very file.
        self.check_old_file()?;
        if let Some(file) = file {
            eprint!("{}", self.load(&jar, file, key).await.map_err(in_terms_of_flags)?);
        }
        if let Some(browser) = &self.from_browser {
            eprint!("{}", jar.load_browser(browser, sites).await?);
        }
        Ok(jar)
    }

    /// The file that `--jar` names, unless it names a store. A mistyped address is left for the store
    /// to refuse, since it may hold a password.
    pub fn jar_file(&self) -> Option<&Path> {
        let text = self.jar.as_deref()?;
        let scheme = text.split_once(':').map_or("", |(scheme, _)| scheme);
        // One letter is a Windows drive.
        let is_address = scheme.len() > 1 && !scheme.contains(['/', '\\']);
        (!is_address).then_some(Path::new(text))
    }

    fn saves_plain_text(&self) -> bool {
        self.save.is_some() || (self.jar.is_some() && self.jar_file().is_none())
    }

    fn persist(&self, jar: Jar, file: &Path, key: Option<[u8; 32]>) -> Result<OpenJar> {
        ensure!(self.jar_name.is_none(), "--jar-name needs a store, since a file holds one jar");
        let mut options = PersistOptions::new();
        if let Some(key) = key {
            options = options.encryption_key(key);
        }
        let handle = jar.persist_with(file, options);
        let handle =
            handle.map_err(|error| in_terms_of_flags(suggest_sqlite(error.into(), file)))?;
        eprint!("{}", handle.load_report());
        Ok(OpenJar::File(jar, handle))
    }

    async fn load(&self, jar: &OpenJar, file: &Path, key: Option<[u8; 32]>) -> Result<LoadReport> {
        match (jar.load(file, self.for_url.as_ref()).await, key) {
            (Err(error), Some(key)) if is_encrypted(&error) => {
                jar.load_json(key::decrypt(file, key)?).await
            }
            (result, _) => result,
        }
    }

    /// Writes the `--save` file, and fails if the `--jar` file lacks a change.
    pub async fn save(&self, jar: &OpenJar) -> Result<()> {
        let saved = self.save_copy(jar).await;
        if let OpenJar::File(_, handle) = jar {
            handle.sync()?;
        }
        saved
    }

    /// What was lost goes to standard error.
    async fn save_copy(&self, jar: &OpenJar) -> Result<()> {
        let Some(file) = &self.save else { return Ok(()) };
        let options = SaveOptions::new(self.format(file)).session_cookies(!self.no_session_cookies);
        let report = match jar {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.save(file, options)?,
            OpenJar::Stored(jar) => jar.save(file, options).await?,
        };
        eprint!("{report}");
        if !self.quiet {
            eprintln!("saved {} to {}", counted(report.saved(), "cookie"), quoted(file));
        }
        Ok(())
    }

    fn check_old_file(&self) -> Result<()> {
        let Some(file) = &self.save else { return Ok(()) };
        let (format, name) = (self.format(file), quoted(file));
        // First, since it refuses a store's file without opening it.
        let tried = Jar::new().save(file, SaveOptions::new(format).dry_run(true));
        tried.with_context(|| format!("cannot save to {name}"))?;
        ensure!(!is_har(file), "cannot save to {name}: it is a HAR; give --save another file");
        if self.format.is_none() && Format::for_path(file).is_err() {
            let new =
                if format == Format::Json { "shortbread's own JSON" } else { "a cookies.txt" };
            eprintln!(
                "warning: {name} is in a read-only format, and will be replaced with {new}; \
                 --format picks the format"
            );
        }
        Ok(())
    }

    fn format(&self, file: &Path) -> Format {
        self.format.or_else(|| Format::for_path(file).ok()).unwrap_or_else(|| {
            let is_txt = file.extension().is_some_and(|extension| extension == "txt");
            if is_txt { Format::Netscape } else { Format::Json }
        })
    }
}

fn is_encrypted(error: &anyhow::Error) -> bool {
    let error = match error.downcast_ref() {
        Some(StoredJarError::File(error)) => Some(error),
        _ => error.downcast_ref::<FileError>(),
    };
    error.is_some_and(|error| error.kind() == FileErrorKind::Encrypted)
}

/// The library's errors name its methods, which a program's user cannot call.
fn in_terms_of_flags(error: anyhow::Error) -> anyhow::Error {
    let message = format!("{error:#}").replace("`load_for`", "--for URL");
    if let Some((cause, _)) = message.split_once("open it with `persist_with`") {
        return anyhow!("{cause}set {} to its key", key::VARIABLE);
    }
    if let Some((cause, _)) = message.split_once("keep the jar in a new file") {
        return anyhow!("{cause}unset {}, or load it into a new --jar file", key::VARIABLE);
    }
    anyhow!(message)
}

/// A store's database is easily given to `--jar` without its scheme.
fn suggest_sqlite(error: anyhow::Error, file: &Path) -> anyhow::Error {
    if !error.to_string().contains("is a SQLite database") {
        return error;
    }
    anyhow!("{} is a SQLite database; use --jar sqlite:{}", quoted(file), file.display())
}

/// A HAR holds more than cookies, so it must not be saved over.
fn is_har(file: &Path) -> bool {
    let mut start = Vec::new();
    // A pipe or standard output is written to as it is, and reading it would disturb it.
    if file.is_file() && !file.starts_with("/dev/stdout") && !file.starts_with("/dev/fd") {
        // The save itself reports a file that cannot be read.
        let _ = File::open(file).and_then(|old| old.take(64 << 10).read_to_end(&mut start));
    }
    // This drops white space, a byte order mark and the zeros of UTF-16.
    let text: String = start.into_iter().filter(u8::is_ascii_graphic).map(char::from).collect();
    text.contains("\"log\":{") && (text.contains("\"entries\":[") || text.contains("\"creator\":{"))
}

impl OpenJar {
    async fn load(&self, file: &Path, url: Option<&Url>) -> Result<LoadReport> {
        Ok(match (self, url) {
            (OpenJar::Memory(jar) | OpenJar::File(jar, _), None) => jar.load(file)?,
            (OpenJar::Memory(jar) | OpenJar::File(jar, _), Some(url)) => jar.load_for(file, url)?,
            (OpenJar::Stored(jar), None) => jar.load(file).await?,
            (OpenJar::Stored(jar), Some(url)) => jar.load_for(file, url).await?,
        })
    }

    async fn load_json(&self, json: Vec<u8>) -> Result<LoadReport> {
        Ok(match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.load_from(&json[..])?,
            OpenJar::Stored(jar) => jar.load_from(Cursor::new(json)).await?,
        })
    }

    async fn load_browser(&self, browser: &Browser, sites: &[Url]) -> Result<LoadReport> {
        Ok(match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.load_browser(browser, sites)?,
            OpenJar::Stored(jar) => jar.load_browser(browser, sites).await?,
        })
    }

    pub fn handle(&self) -> AnyJar {
        match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.clone().into(),
            OpenJar::Stored(jar) => jar.clone().into(),
        }
    }

    pub fn subscribe(&self, listener: impl Fn(&Change) + Send + Sync + 'static) -> Subscription {
        match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.subscribe(listener),
            OpenJar::Stored(jar) => jar.subscribe(listener),
        }
    }

    pub async fn cookies(&self) -> Result<Vec<Cookie>> {
        Ok(match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.cookies(),
            OpenJar::Stored(jar) => jar.cookies().await?,
        })
    }

    pub async fn cookie_header(&self, url: &Url, context: &Context) -> Result<Option<Vec<u8>>> {
        let header = match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.cookie_header_in(url, context),
            OpenJar::Stored(jar) => jar.cookie_header_in(url, context).await?,
        };
        Ok(header.map(|header| header.as_bytes().to_vec()))
    }

    pub async fn explain(&self, url: &Url, context: &Context) -> Result<Explanation> {
        Ok(match self {
            OpenJar::Memory(jar) | OpenJar::File(jar, _) => jar.explain_in(url, context),
            OpenJar::Stored(jar) => jar.explain_in(url, context).await?,
        })
    }
}
