//! The registry of codecs. To add a codec, create its folder and add a line here.

use std::fmt;

use super::coder::{Coder, Coders};
use super::value::Word;
use super::{Error, Result, camel, chimp, elf, gorilla, neats, pco, pongo, strata, zstd};

macro_rules! codecs {
    ($($variant:ident = $id:literal, $name:literal, $coders:path, $doc:literal;)*) => {
        /// A compression algorithm for numbers. Every codec is lossless, bit for bit.
        ///
        /// ```
        /// use floe::codec::{Chunk, Codec};
        ///
        /// assert_eq!(Codec::from_name("elf-plus"), Some(Codec::ElfPlus));
        /// for &codec in Codec::ALL {
        ///     assert_eq!(Chunk::<f64>::encode(&[3.17, 3.25], codec)?.decode()?, [3.17, 3.25]);
        /// }
        /// # Ok::<(), floe::codec::Error>(())
        /// ```
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Codec {
            $(#[doc = $doc] $variant = $id,)*
        }

        impl Codec {
            /// All the codecs.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Returns the codec's name, as used on the command line and in SQL options.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            // If this were inlined, each calling crate would compile the codecs again, at its own optimisation level.
            #[inline(never)]
            pub(super) fn coders(self) -> Coders {
                match self {
                    $(Self::$variant => $coders,)*
                }
            }
        }
    };
}

// The numbers are stored in files, and never change.
codecs! {
    Strata = 1, "strata", strata::STRATA, "Layered bit packing with direct access and vectorised decoding.";
    Zstd = 2, "zstd", zstd::ZSTD, "Zstandard, for long repeats. A read decodes the whole chunk.";
    Pco = 3, "pco", pco::PCO, "Pcodec. A read decodes the whole chunk.";
    Neats = 4, "neats", neats::NEATS, "NeaTS: nonlinear functions and bounded corrections, with direct access.";
    Leats = 5, "leats", neats::LEATS, "NeaTS with linear functions only.";
    Sneats = 6, "sneats", neats::SNEATS, "NeaTS with the functions and error bounds that a sample uses most.";
    Gorilla = 7, "gorilla", gorilla::GORILLA, "Gorilla: XOR with the previous value.";
    Chimp128 = 8, "chimp128", chimp::CHIMP128, "Chimp128: XOR with the best of the previous 128 values.";
    Elf = 9, "elf", elf::ELF, "Elf: erases the bits that a decimal does not need, then XORs.";
    ElfPlus = 10, "elf-plus", elf::ELF_PLUS, "Elf+: Elf with the significand count shared between neighbours.";
    ElfStar = 11, "elf-star", elf::ELF_STAR, "Elf*: Elf+ with optimal rules for leading and trailing zeros.";
    SelfStar = 12, "self-star", elf::SELF_STAR, "SElf*: the streaming form of Elf*.";
    Pongo = 13, "pongo", pongo::PONGO, "Pongo: stores a decimal's fraction reversed, then XORs.";
    Camel = 14, "camel", camel::CAMEL, "Camel: integer steps and decimal parts, coded apart.";
}

impl Codec {
    /// Returns the codec with this [`name`](Self::name), ignoring ASCII case, or `None` if there is none.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|codec| codec.name().eq_ignore_ascii_case(name))
    }

    /// Returns `true` if the codec can encode integers, and therefore timestamps, dates and dictionary-encoded strings.
    /// All codecs can encode floats.
    pub fn supports_integers(self) -> bool {
        self.coders().integers.is_some()
    }

    pub(crate) fn id(self) -> u8 {
        self as u8
    }

    pub(crate) fn from_id(id: u8) -> Result<Self> {
        Self::ALL.iter().copied().find(|codec| codec.id() == id).ok_or(Error::UnknownCodec(id))
    }

    pub(crate) fn coder<T: Word>(self) -> Result<Coder<T>> {
        T::coder(&self.coders()).ok_or(Error::Unsupported { codec: self, what: T::PLURAL })
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
