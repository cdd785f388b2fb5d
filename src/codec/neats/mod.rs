//! NeaTS.

use super::coder::Coders;

pub(super) const NEATS: Coders = Coders { floats: None, integers: None };
pub(super) const LEATS: Coders = Coders { floats: None, integers: None };
pub(super) const SNEATS: Coders = Coders { floats: None, integers: None };

pub(super) fn encode_within(_values: &[f64], _max_error: f64) -> super::Result<super::coder::Parts> {
    Err(super::Error::Unsupported { codec: super::Codec::Neats, what: "an error bound" })
}
