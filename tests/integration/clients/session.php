<?php
// Counts the visits of one session, with the handler's own locking.

session_id('visitor');
session_start();
$_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
session_write_close();
echo $_SESSION['visits'];
