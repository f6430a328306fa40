<?php
header('Content-Type: text/plain; charset=utf-8');
echo "Hello from {$_SERVER['SCRIPT_NAME']}\n";
echo "The rest of the path is {$_SERVER['PATH_INFO']}\n";
