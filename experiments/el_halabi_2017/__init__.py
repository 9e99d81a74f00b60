"""El Halabi, Hsieh, Vu, Nguyen and Cevher (2017), General proximal gradient method."""
