"""Problems as plain arrays, and the engines that solve them."""
