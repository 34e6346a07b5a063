"""Ways to make the C faster or smaller that keep every bit. The reference uses none of them."""
