//! What must hold of a jar, whatever it was fed.

use std::time::{Duration, UNIX_EPOCH};

use shortbread::{CookieFiles, Format, Jar, JarBuilder};

const FORMATS: [Format; 8] = [
    Format::Json,
    Format::Netscape,
    Format::Wget,
    Format::Python,
    Format::Playwright,
    Format::DevTools,
    Format::WebDriver,
    Format::CookieStore,
];

pub fn jar() -> JarBuilder {
    Jar::builder().clock(|| UNIX_EPOCH + Duration::from_secs(1_797_811_200))
}

/// Each cookie is one pair, and every format reads back what it wrote.
pub fn check(jar: &Jar) {
    let cookies = jar.cookies();
    assert_eq!(jar.len(), cookies.len());
    for cookie in &cookies {
        let forges = |byte: &u8| *byte == b';' || (byte.is_ascii_control() && *byte != b'\t');
        assert!(!cookie.name().iter().chain(cookie.value()).any(forges));
    }
    for format in FORMATS {
        let (mut file, copy) = (Vec::new(), self::jar().build());
        let saved = jar.save_to(&mut file, format).unwrap().saved();
        let report = copy.load_from(&file[..]).unwrap();
        // cookies.txt rounds an expiry down, which may be to now.
        assert!(copy.len() == saved || report.to_string().contains("expired"), "{report}");
        assert!(format != Format::Json || copy.cookies() == cookies);
    }
}
